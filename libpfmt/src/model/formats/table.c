#include "model/formats/table.h"

#include "core/base/encoding.h"
#include "core/container/header.h"
#include "model/formats/gguf.h"
#include "model/formats/numpy.h"
#include "model/formats/onnx.h"
#include "model/formats/safetensors.h"
#include "model/formats/sentencepiece.h"
#include "model/formats/torch.h"
#include "model/formats/zip_series.h"
#include "model/formats/zlib_stream.h"

#define HEAD_SIZE 1024

#define SIGNATURE(format, offset, bytes)                       \
    {                                                          \
        PFMT_FORMAT_##format, offset, bytes, sizeof(bytes) - 1 \
    }

/* Binary formats that are known, and not read. */
static const struct {
    pfmt_format format;
    size_t offset;
    const char *bytes;
    size_t size;
} signatures[] = {
    SIGNATURE(MEDIA, 0, "\x89PNG"),
    SIGNATURE(MEDIA, 0, "\xff\xd8\xff"), /* JPEG */
    SIGNATURE(MEDIA, 0, "GIF8"),
    SIGNATURE(MEDIA, 0, "II*\0"), /* TIFF, in both byte orders */
    SIGNATURE(MEDIA, 0, "MM\0*"),
    SIGNATURE(MEDIA, 0, "RIFF"), /* WAV, WebP and AVI */
    SIGNATURE(MEDIA, 0, "%PDF"),
    SIGNATURE(MEDIA, 0, "fLaC"),
    SIGNATURE(MEDIA, 0, "OggS"),
    SIGNATURE(MEDIA, 0, "ID3"),              /* MP3 with a tag */
    SIGNATURE(MEDIA, 0, "\x1a\x45\xdf\xa3"), /* WebM and Matroska */
    SIGNATURE(MEDIA, 4, "ftyp"),             /* MP4, QuickTime, AVIF and HEIF */
    SIGNATURE(SIDECAR, 0, "\0\5\26\7"),      /* AppleDouble */
    SIGNATURE(SIDECAR, 0, "\0\0\0\1Bud1"),
};

/* The size of the frame of MPEG Layer III that starts here, or 0 if none does. */
static size_t measure_mp3_frame(const uint8_t *header)
{
    static const uint16_t kilobits[2][16] = {
        {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
        {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}};
    static const unsigned rates[4][4] = {
        {11025, 12000, 8000}, {0}, {22050, 24000, 16000}, {44100, 48000, 32000}};
    const unsigned version = header[1] >> 3 & 3, rate = rates[version][header[2] >> 2 & 3];
    const unsigned speed = kilobits[version == 3][header[2] >> 4];
    if (header[0] != 0xff || (header[1] & 0xe6) != 0xe2 || rate == 0 || speed == 0)
        return 0;
    return (version == 3 ? 144000U : 72000U) * speed / rate + (header[2] >> 1 & 1U);
}

/* An MP3 without a tag has no signature, but each frame leads to the next. */
static pfmt_status detect_mp3(bool *is_mp3, const pfmt_input *input, pfmt_error *error)
{
    uint64_t offset = 0;
    *is_mp3 = true;
    for (int frames = 0; *is_mp3 && frames < 4; frames++) {
        uint8_t header[3];
        PFMT_TRY(
            pfmt_input_read_padded(input, (pfmt_extent){offset, sizeof header}, header, error));
        *is_mp3 = measure_mp3_frame(header) > 0;
        offset += measure_mp3_frame(header);
    }
    return PFMT_OK;
}

/* `start` has HEAD_SIZE bytes, with zeros past the end of the file. */
static pfmt_format classify(const uint8_t *start, uint64_t size)
{
    const pfmt_bytes head = {start, pfmt_min(size, HEAD_SIZE)};
    pfmt_header header;
    /* First, because the length that starts it can spell the magic of any of the others. */
    if (pfmt_is_safetensors(head))
        return PFMT_FORMAT_SAFETENSORS;
    if (pfmt_is_zip(head))
        return PFMT_FORMAT_ZIP;
    if (pfmt_is_torch_legacy(head))
        return PFMT_FORMAT_TORCH_LEGACY;
    if (pfmt_is_npy(head))
        return PFMT_FORMAT_NPY;
    if (pfmt_is_gguf(head))
        return PFMT_FORMAT_GGUF;
    if (pfmt_is_onnx(head))
        return PFMT_FORMAT_ONNX;
    if (pfmt_is_tar(head))
        return PFMT_FORMAT_TAR;
    if (pfmt_is_compressed(head))
        return PFMT_FORMAT_COMPRESSED;
    if (pfmt_header_read(&header, start, NULL) != PFMT_ERR_UNKNOWN_FORMAT)
        return PFMT_FORMAT_PDM;
    for (size_t index = 0; index < PFMT_COUNT_OF(signatures); index++)
        if (signatures[index].offset + signatures[index].size <= size &&
            !memcmp(start + signatures[index].offset, signatures[index].bytes,
                    signatures[index].size))
            return signatures[index].format;
    /* BMP has only two letters, but then states its size. */
    return pfmt_bytes_start_with(head, "BM") && pfmt_load_le(start + 2, 4) == size
               ? PFMT_FORMAT_MEDIA
               : PFMT_FORMAT_OTHER;
}

pfmt_status pfmt_format_by_signature(pfmt_format *format, const pfmt_input *input,
                                     pfmt_error *error)
{
    uint8_t start[HEAD_SIZE];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    *format = classify(start, input->size);
    return PFMT_OK;
}

static pfmt_status classify_unsigned(pfmt_format *format, const pfmt_input *input, pfmt_job *job,
                                     pfmt_error *error)
{
    pfmt_text_summary text;
    bool is_zlib, is_sentencepiece, is_mp3;
    PFMT_TRY(pfmt_text_detect(&text, input, job, error));
    PFMT_TRY(pfmt_zlib_detect(&is_zlib, input, text.is_text, error));
    if (is_zlib || text.is_text) {
        *format = is_zlib             ? PFMT_FORMAT_COMPRESSED
                  : text.first == '{' ? PFMT_FORMAT_JSON
                                      : PFMT_FORMAT_TEXT;
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_sentencepiece_detect(&is_sentencepiece, input, error));
    PFMT_TRY(detect_mp3(&is_mp3, input, error));
    *format = is_sentencepiece ? PFMT_FORMAT_SENTENCEPIECE
              : is_mp3         ? PFMT_FORMAT_MEDIA
                               : PFMT_FORMAT_OTHER;
    return PFMT_OK;
}

pfmt_status pfmt_format_sniff(pfmt_format *format, const pfmt_input *input, pfmt_job *job,
                              pfmt_error *error)
{
    PFMT_TRY(pfmt_format_by_signature(format, input, error));
    if (*format == PFMT_FORMAT_OTHER)
        return classify_unsigned(format, input, job, error);
    if (*format != PFMT_FORMAT_ZIP)
        return PFMT_OK;
    pfmt_zip_series series;
    const pfmt_status status = pfmt_zip_series_find(&series, input, error);
    *format = series.count > 1 ? PFMT_FORMAT_ZIP_SERIES : PFMT_FORMAT_ZIP;
    free(series.zips);
    return status;
}

pfmt_status pfmt_format_find(pfmt_format *format, const pfmt_input *input, pfmt_job *job,
                             pfmt_error *error)
{
    PFMT_TRY(pfmt_format_sniff(format, input, job, error));
    if (*format != PFMT_FORMAT_ZIP)
        return PFMT_OK;
    pfmt_archive zip;
    const pfmt_status status = pfmt_archive_read(&zip, input, PFMT_ARCHIVE_NAMES, NULL, job, error);
    if (status == PFMT_OK && pfmt_is_torch_zip(&zip))
        *format = PFMT_FORMAT_TORCH_ZIP;
    else if (status == PFMT_OK && pfmt_is_npz(&zip))
        *format = PFMT_FORMAT_NPZ;
    pfmt_archive_release(&zip);
    return status;
}
