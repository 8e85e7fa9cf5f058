#include "text/encoding.h"

#define BLOCK_SIZE (16 * PFMT_KIB)

/*
 * Text may contain a few NULs, because a vocabulary can list NUL as a token. Binary numbers contain
 * far more.
 */
#define CHARACTERS_PER_NUL 1024

/* The control characters allowed in text: BEL, BS, TAB, LF, VT, FF, CR, DOS end-of-file and ESC. */
#define USUAL_CONTROLS (0x7fU << 7 | 1U << 0x1a | 1U << 0x1b)

typedef struct {
    size_t unit_size; /* 2 in UTF-16 */
    bool is_big_endian;
    bool is_invalid; /* as UTF-8 or UTF-16 */
    bool has_controls;
    unsigned pending;           /* UTF-8 bytes or UTF-16 units missing from the last character */
    uint8_t next_min, next_max; /* the valid range of the next UTF-8 continuation byte */
    uint64_t nul_count;
    uint64_t ascii_count;
    char first;
} detector;

static void scan_ascii(detector *self, unsigned character)
{
    self->ascii_count++;
    self->nul_count += character == 0;
    self->has_controls |=
        character == 0x7f || (character < ' ' && !(USUAL_CONTROLS >> character & 1));
    if (!self->first && character > ' ')
        self->first = (char)character;
}

/* The byte ranges come from the Unicode standard's table of well-formed UTF-8 sequences. */
static void scan_byte(detector *self, uint8_t byte)
{
    if (byte < 0x80)
        scan_ascii(self, byte);
    if (self->pending > 0) {
        self->is_invalid |= byte < self->next_min || byte > self->next_max;
        self->pending--;
        self->next_min = 0x80;
        self->next_max = 0xbf;
    } else if (byte >= 0x80) {
        self->is_invalid |= byte < 0xc2 || byte > 0xf4;
        self->pending = byte >= 0xf0 ? 3 : byte >= 0xe0 ? 2 : 1;
        self->next_min = byte == 0xe0 ? 0xa0 : byte == 0xf0 ? 0x90 : 0x80;
        self->next_max = byte == 0xed ? 0x9f : byte == 0xf4 ? 0x8f : 0xbf;
    }
}

static void scan_utf16_unit(detector *self, const uint8_t *bytes)
{
    const unsigned unit = (unsigned)bytes[!self->is_big_endian] << 8 | bytes[self->is_big_endian];
    if (unit < 0x80)
        scan_ascii(self, unit);
    self->is_invalid |= ((unit & 0xfc00) == 0xdc00) != (self->pending > 0);
    self->pending = (unit & 0xfc00) == 0xd800;
}

/* Whether eight bytes all lie from ' ' to '~'. Any other byte sets the top bit of a term. */
static bool is_printable(uint64_t word)
{
    const uint64_t ones = UINT64_MAX / 0xff;
    return ((word | (word - ' ' * ones) | (word + ones)) & 0x80 * ones) == 0;
}

static void scan_block(detector *self, pfmt_bytes block)
{
    size_t at = 0;
    for (; self->unit_size == 2 && at + 1 < block.size; at += 2)
        scan_utf16_unit(self, block.data + at);
    while (self->unit_size == 1 && at < block.size) {
        if (self->first && self->pending == 0 && at + 8 <= block.size &&
            is_printable(pfmt_load_le(block.data + at, 8)))
            at += 8;
        else
            scan_byte(self, block.data[at++]);
    }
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
    uint8_t block[BLOCK_SIZE];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, 2}, block, error));
    const uint64_t start = pfmt_load_le(block, 2);
    const bool has_bom = start == 0xfeff || start == 0xfffe;
    const bool is_utf16 = input->size % 2 == 0 && (has_bom || !block[0] != !block[1]);
    detector self = {is_utf16 ? 2 : 1, start == 0xfffe || !block[0]};
    for (uint64_t index = 0; index * BLOCK_SIZE < input->size && may_be_text(&self, input->size);
         index++) {
        const pfmt_extent part =
            pfmt_extent_piece((pfmt_extent){0, input->size}, BLOCK_SIZE, index);
        PFMT_TRY(pfmt_input_read(input, part, block, error));
        scan_block(&self, (pfmt_bytes){block, part.size});
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    self.is_invalid |= self.pending > 0;

    /*
     * Most arrays of 16-bit numbers are valid UTF-16. So UTF-16 counts as text only if it has a
     * byte-order mark, or is at least half ASCII with no unusual control characters.
     */
    const bool is_numbers =
        is_utf16 && !has_bom && (self.has_controls || 4 * self.ascii_count < input->size);
    *summary = (pfmt_text_summary){may_be_text(&self, input->size) && !is_numbers, self.first};
    return PFMT_OK;
}
