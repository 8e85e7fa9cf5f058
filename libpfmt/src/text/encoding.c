#include "text/encoding.h"

#include <unistr.h>

#define BLOCK_SIZE (16 * PFMT_KIB)
#define MAX_CHARACTER_SIZE 4

/*
 * Text may contain a few NULs, because a vocabulary can list NUL as a token. Binary numbers contain
 * far more.
 */
#define CHARACTERS_PER_NUL 1024

typedef struct {
    size_t unit_size; /* 2 in UTF-16 */
    bool is_big_endian;
    bool is_invalid; /* as UTF-8 or UTF-16 */
    bool has_controls;
    uint64_t nul_count;
    uint64_t ascii_count;
    char first;
} detector;

/* The usual ones are BEL to CR, DOS end-of-file and ESC. */
static bool is_unusual_control(uint8_t byte)
{
    return (byte < '\a') | ((byte > '\r') & (byte < ' ') & (byte != 0x1a) & (byte != 0x1b)) |
           (byte == 0x7f);
}

/* Returns how many bytes are ASCII. Narrow sums and no branches let the compiler use vectors. */
static size_t count_ascii(detector *self, const uint8_t *bytes, size_t size)
{
    uint16_t ascii_count = 0, nul_count = 0;
    uint8_t has_controls = 0;
    for (size_t at = 0; at < size; at++) {
        ascii_count = (uint16_t)(ascii_count + (bytes[at] < 0x80));
        nul_count = (uint16_t)(nul_count + (bytes[at] == 0));
        has_controls |= is_unusual_control(bytes[at]);
    }
    for (size_t at = 0; at < size && !self->first; at++)
        self->first = (char)(bytes[at] > ' ' && bytes[at] < 0x80 ? bytes[at] : 0);
    self->ascii_count += ascii_count;
    self->nul_count += nul_count;
    self->has_controls |= has_controls;
    return ascii_count;
}

/* Both scans return how many bytes are left from the first one that is not valid. */
static size_t scan_utf8(detector *self, const uint8_t *bytes, size_t size)
{
    const uint8_t *flaw = count_ascii(self, bytes, size) < size ? u8_check(bytes, size) : NULL;
    return flaw ? size - (size_t)(flaw - bytes) : 0;
}

static size_t scan_utf16(detector *self, const uint8_t *bytes, size_t size)
{
    uint16_t units[(BLOCK_SIZE + MAX_CHARACTER_SIZE) / 2];
    uint8_t narrowed[PFMT_COUNT_OF(units)] = {0};
    for (size_t index = 0; index < size / 2; index++, bytes += 2) {
        units[index] = (uint16_t)(bytes[!self->is_big_endian] << 8 | bytes[self->is_big_endian]);
        narrowed[index] = (uint8_t)pfmt_min(units[index], 0x80);
    }
    const uint16_t *flaw =
        count_ascii(self, narrowed, size / 2) < size / 2 ? u16_check(units, size / 2) : NULL;
    return flaw ? size - 2 * (size_t)(flaw - units) : 0;
}

static bool may_be_text(const detector *self, uint64_t size)
{
    if (self->is_invalid)
        return self->unit_size == 1 && !self->has_controls;
    return self->nul_count <= size / self->unit_size / CHARACTERS_PER_NUL;
}

pfmt_status pfmt_text_detect(pfmt_text_summary *summary, const pfmt_input *input, pfmt_job *job,
                             pfmt_error *error)
{
    uint8_t block[MAX_CHARACTER_SIZE + BLOCK_SIZE];
    size_t kept = 0; /* bytes of a character that the end of the last block may have cut */
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, 2}, block, error));
    const uint64_t start = pfmt_load_le(block, 2);
    const bool has_bom = start == 0xfeff || start == 0xfffe;
    const bool is_utf16 = input->size % 2 == 0 && (has_bom || !block[0] != !block[1]);
    detector self = {is_utf16 ? 2 : 1, start == 0xfffe || !block[0]};
    for (uint64_t index = 0; index * BLOCK_SIZE < input->size && may_be_text(&self, input->size);
         index++) {
        const pfmt_extent part =
            pfmt_extent_piece((pfmt_extent){0, input->size}, BLOCK_SIZE, index);
        PFMT_TRY(pfmt_input_read(input, part, block + kept, error));
        const size_t size = kept + part.size;
        const size_t left = (is_utf16 ? scan_utf16 : scan_utf8)(&self, block, size);
        self.is_invalid |= left >= MAX_CHARACTER_SIZE;
        kept = self.is_invalid ? 0 : left;
        memmove(block, block + size - kept, kept);
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    self.is_invalid |= kept > 0;

    /*
     * Most arrays of 16-bit numbers are valid UTF-16. So UTF-16 counts as text only if it has a
     * byte-order mark, or is at least half ASCII with no unusual control characters.
     */
    const bool is_numbers =
        is_utf16 && !has_bom && (self.has_controls || 4 * self.ascii_count < input->size);
    *summary = (pfmt_text_summary){may_be_text(&self, input->size) && !is_numbers, self.first};
    return PFMT_OK;
}
