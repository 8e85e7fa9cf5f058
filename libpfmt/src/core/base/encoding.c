#include "core/base/encoding.h"

#define BLOCK_SIZE (16 * PFMT_KIB)

/* A vocabulary can list NUL among its tokens. Raw numbers have far more of them. */
#define CHARACTERS_PER_NUL 1024

/* BEL, BS, TAB, LF, VT, FF and CR; the end of a DOS file; and ESC. */
#define USUAL_CONTROLS (0x7fU << 7 | 1U << 0x1a | 1U << 0x1b)

typedef struct {
    size_t unit_size; /* 2 in UTF-16 */
    bool is_big_endian;
    bool is_invalid; /* as UTF-8 or UTF-16 */
    bool has_controls;
    unsigned owed;       /* the bytes or the surrogate that the last character still needs */
    uint8_t least, most; /* the range of the next of those bytes */
    uint64_t nul_count;
    uint64_t ascii_count;
    char first;
} detector;

static void note_ascii(detector *self, unsigned character)
{
    self->ascii_count++;
    self->nul_count += character == 0;
    self->has_controls |=
        character == 0x7f || (character < ' ' && !(USUAL_CONTROLS >> character & 1));
    if (!self->first && character > ' ')
        self->first = (char)character;
}

/* The ranges are those of the Unicode standard's table of well-formed sequences. */
static void note_byte(detector *self, uint8_t byte)
{
    if (byte < 0x80)
        note_ascii(self, byte);
    if (self->owed > 0) {
        self->is_invalid |= byte < self->least || byte > self->most;
        self->owed--;
        self->least = 0x80;
        self->most = 0xbf;
    } else if (byte >= 0x80) {
        self->is_invalid |= byte < 0xc2 || byte > 0xf4;
        self->owed = byte >= 0xf0 ? 3 : byte >= 0xe0 ? 2 : 1;
        self->least = byte == 0xe0 ? 0xa0 : byte == 0xf0 ? 0x90 : 0x80;
        self->most = byte == 0xed ? 0x9f : byte == 0xf4 ? 0x8f : 0xbf;
    }
}

static void note_unit(detector *self, const uint8_t *bytes)
{
    const unsigned unit = (unsigned)bytes[!self->is_big_endian] << 8 | bytes[self->is_big_endian];
    if (unit < 0x80)
        note_ascii(self, unit);
    self->is_invalid |= ((unit & 0xfc00) == 0xdc00) != (self->owed > 0);
    self->owed = (unit & 0xfc00) == 0xd800;
}

/* Whether eight bytes all lie from ' ' to '~'. Any other byte sets the top bit of a term. */
static bool is_printable(uint64_t word)
{
    const uint64_t ones = UINT64_MAX / 0xff;
    return ((word | (word - ' ' * ones) | (word + ones)) & 0x80 * ones) == 0;
}

static void note_block(detector *self, pfmt_bytes block)
{
    size_t at = 0;
    for (; self->unit_size == 2 && at + 1 < block.size; at += 2)
        note_unit(self, block.data + at);
    while (self->unit_size == 1 && at < block.size) {
        if (self->first && self->owed == 0 && at + 8 <= block.size &&
            is_printable(pfmt_load_le(block.data + at, 8)))
            at += 8;
        else
            note_byte(self, block.data[at++]);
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
    const bool has_mark = start == 0xfeff || start == 0xfffe;
    const bool is_wide = input->size % 2 == 0 && (has_mark || !block[0] != !block[1]);
    detector self = {is_wide ? 2 : 1, start == 0xfffe || !block[0]};
    for (uint64_t index = 0; index * BLOCK_SIZE < input->size && may_be_text(&self, input->size);
         index++) {
        const pfmt_extent part =
            pfmt_extent_piece((pfmt_extent){0, input->size}, BLOCK_SIZE, index);
        PFMT_TRY(pfmt_input_read(input, part, block, error));
        note_block(&self, (pfmt_bytes){block, part.size});
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    self.is_invalid |= self.owed > 0;

    /* Most arrays of 16-bit numbers are valid UTF-16, so it takes a mark or plain ASCII to tell. */
    const bool is_numbers =
        is_wide && !has_mark && (self.has_controls || 4 * self.ascii_count < input->size);
    *summary = (pfmt_text_summary){may_be_text(&self, input->size) && !is_numbers, self.first};
    return PFMT_OK;
}
