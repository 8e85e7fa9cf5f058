/*
 * Images, audio, video, PDF and training logs. They are recognised so that they are not mistaken
 * for weights.
 */
#include "model/formats/table.h"

#define SIGNATURE(offset, bytes)         \
    {                                    \
        offset, bytes, sizeof(bytes) - 1 \
    }

static const struct {
    size_t offset;
    const char *bytes;
    size_t size;
} signatures[] = {
    SIGNATURE(0, "\x89PNG"),
    SIGNATURE(0, "\xff\xd8\xff"), /* JPEG */
    SIGNATURE(0, "GIF8"),
    SIGNATURE(0, "II*\0"), /* TIFF, in both byte orders */
    SIGNATURE(0, "MM\0*"),
    SIGNATURE(0, "RIFF"), /* WAV, WebP and AVI */
    SIGNATURE(0, "%PDF"),
    SIGNATURE(0, "fLaC"),
    SIGNATURE(0, "OggS"),
    SIGNATURE(0, "ID3"),              /* MP3 with a tag */
    SIGNATURE(0, "\x1a\x45\xdf\xa3"), /* WebM and Matroska */
    SIGNATURE(4, "ftyp"),             /* MP4, QuickTime, AVIF and HEIF */
    SIGNATURE(23, "brain.Event:"),    /* TensorBoard's events, which the Trainer uploads */
};

static bool has_signature(pfmt_file_head head)
{
    const uint8_t *start = head.bytes.data;
    for (size_t index = 0; index < PFMT_COUNT_OF(signatures); index++)
        if (signatures[index].offset + signatures[index].size <= head.bytes.size &&
            !memcmp(start + signatures[index].offset, signatures[index].bytes,
                    signatures[index].size))
            return true;
    /* BMP's signature is only two letters, so the file size that follows is checked too. */
    return pfmt_bytes_start_with(head.bytes, "BM") && pfmt_load_le(start + 2, 4) == head.file_size;
}

/* Returns the size of the MPEG Layer III frame at `header`, or 0 if no frame starts there. */
static size_t measure_mp3_frame(const uint8_t *header)
{
    static const uint16_t kilobits[2][16] = {
        {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
        {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}};
    static const unsigned rates[4][4] = {
        {11025, 12000, 8000}, {0}, {22050, 24000, 16000}, {44100, 48000, 32000}};
    const unsigned version = header[1] >> 3 & 3, rate = rates[version][header[2] >> 2 & 3];
    const unsigned bit_rate = kilobits[version == 3][header[2] >> 4];
    if (header[0] != 0xff || (header[1] & 0xe6) != 0xe2 || rate == 0 || bit_rate == 0)
        return 0;
    return (version == 3 ? 144000U : 72000U) * bit_rate / rate + (header[2] >> 1 & 1U);
}

/* An MP3 without a tag has no signature, so this looks for four consecutive frames. */
static pfmt_status detect_mp3(bool *is_mp3, const pfmt_candidate *file, pfmt_error *error)
{
    uint64_t offset = 0;
    *is_mp3 = true;
    for (int frames = 0; *is_mp3 && frames < 4; frames++) {
        uint8_t header[3];
        PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){offset, sizeof header}, header,
                                        error));
        *is_mp3 = measure_mp3_frame(header) > 0;
        offset += measure_mp3_frame(header);
    }
    return PFMT_OK;
}

const pfmt_format pfmt_format_media = {
    .name = "media",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .has_signature = has_signature,
    .detect = detect_mp3,
};
