#include "core/ldpc/junk.h"

#include "core/ldpc/interleaver.h"

#include <xxhash.h>

/* Junk can start or end within a row, so each window of this many codewords is decoded by itself.
 */
#define MAX_WINDOW_SIZE (2 * PFMT_ROW_UNIT)
#define MAX_WINDOW_WORDS (MAX_WINDOW_SIZE / 8)

/* Elimination leaves this many checks unused, so that few positions lie in the space by chance. */
#define SPARE_CHECKS 16

/* With fewer codewords that return to the space, junk cannot be told from flips. */
#define MIN_RETURNS 24

/* After this many windows like that, the stripe is taken to be beyond this method. */
#define MAX_FAILED_WINDOWS 8

typedef struct {
    pfmt_junk *work;
    pfmt_syndrome syndrome; /* of the window's codewords */
    size_t offset;          /* of the window within a row */
    pfmt_suspect *suspects;
    size_t count;
    uint16_t junk[PFMT_CODE_MAX_CHECKS]; /* indices of suspects */
    size_t junk_count;
} window;

static size_t width_of(const window *self)
{
    return 8 * self->syndrome.row_size;
}

static uint64_t word_of(const window *self, size_t check, size_t word)
{
    return pfmt_load_le(pfmt_syndrome_row(&self->syndrome, check) + 8 * word, 8);
}

/* Junk breaks a check in half of the codewords, and flips that can be repaired in far fewer. */
static bool shows_junk(const window *self)
{
    for (size_t check = 0; check < self->syndrome.code->check_count; check++) {
        uint64_t words[MAX_WINDOW_WORDS];
        memcpy(words, pfmt_syndrome_row(&self->syndrome, check), self->syndrome.row_size);
        if (8 * pfmt_bits_count(words, width_of(self)) > 3 * width_of(self))
            return true;
    }
    return false;
}

/* There can be more sums than a signature has bits, so each sum gets a random pattern. */
static void add_to_signatures(pfmt_junk *work, const pfmt_equations *equations, uint64_t index)
{
    const uint64_t pattern = XXH3_64bits(&index, sizeof index);
    for (size_t word = 0; word < equations->words; word++)
        for (uint64_t rest = equations->rows[index].checks[word]; rest; rest &= rest - 1)
            work->check_signatures[64 * word + (size_t)__builtin_ctzll(rest)] ^= pattern;
}

/*
 * Eliminates the syndromes, codeword by codeword. One that adds no pivot has returned to the space.
 * Half of those involve each pivot of the junk, and hardly any involves the pivot of a flip.
 */
static bool sign_checks(const window *self)
{
    const pfmt_code *code = self->syndrome.code;
    pfmt_equations *equations = &self->work->erasure->equations;
    pfmt_equations_start(equations, code, width_of(self));
    for (size_t check = 0; check < code->check_count; check++)
        memcpy(equations->rows[check].columns, pfmt_syndrome_row(&self->syndrome, check),
               self->syndrome.row_size);
    size_t used = 0, returns = 0;
    while (used < width_of(self) && equations->rank + SPARE_CHECKS < code->parity_count)
        returns += !pfmt_equations_eliminate(equations, used++);

    memset(self->work->check_signatures, 0, code->check_count * sizeof(uint64_t));
    for (size_t index = 0; index < equations->count; index++)
        if (5 * pfmt_bits_count(equations->rows[index].columns, used) <= returns + 5)
            add_to_signatures(self->work, equations, index);
    return returns >= MIN_RETURNS;
}

/* Returns the table's entry for a signature, which is 0 if no suspect has it. */
static uint16_t *table_entry(pfmt_junk *work, uint64_t signature)
{
    size_t at = signature & (work->table_size - 1);
    while (work->table[at] && work->signatures[work->table[at] - 1] != signature)
        at = (at + 1) & (work->table_size - 1);
    return &work->table[at];
}

/* A suspect without a signature is junk. Returns false if there are more than can be solved for. */
static bool sign_suspects(window *self)
{
    pfmt_junk *work = self->work;
    memset(work->table, 0, work->table_size * sizeof *work->table);
    for (size_t suspect = 0; suspect < self->count; suspect++) {
        uint64_t signature = 0;
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            signature ^= work->check_signatures[work->checks[suspect][index]];
        work->signatures[suspect] = signature;
        if (signature) {
            uint16_t *entry = table_entry(work, signature);
            work->has_twin[suspect] = *entry != 0;
            *entry = (uint16_t)(suspect + 1);
        } else if (self->junk_count < self->syndrome.code->parity_count) {
            self->junk[self->junk_count++] = (uint16_t)suspect;
        } else {
            return false;
        }
    }
    return true;
}

static void flip(const window *self, size_t suspect, size_t codeword)
{
    const uint8_t mask = (uint8_t)(1U << codeword % 8);
    self->suspects[suspect].bytes[self->offset + codeword / 8] ^= mask;
    self->suspects[suspect].is_changed = true;
    if (self->work->has_twin[suspect] && self->work->guess_count < PFMT_MAX_GUESSES)
        self->work->guesses[self->work->guess_count++] = (uint16_t)(8 * self->offset + codeword);
    for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
        pfmt_syndrome_row(&self->syndrome, self->work->checks[suspect][index])[codeword / 8] ^=
            mask;
}

/* Undoes the flips of a codeword that has this signature. Returns false if it has more than two. */
static bool undo_flips(const window *self, size_t codeword, uint64_t signature)
{
    pfmt_junk *work = self->work;
    if (signature == 0)
        return true;
    size_t last = *table_entry(work, signature);
    for (size_t first = 0; !last && first < self->count; first++)
        if ((last = *table_entry(work, signature ^ work->signatures[first])))
            flip(self, *table_entry(work, work->signatures[first]) - 1U, codeword);
    if (last)
        flip(self, last - 1, codeword);
    return last != 0;
}

/* Returns a mask of those among a word's 64 codewords that are now wrong only in the junk. */
static uint64_t undo_flips_in_word(const window *self, size_t word)
{
    uint64_t signatures[64] = {0}, clean = 0;
    for (size_t check = 0; check < self->syndrome.code->check_count; check++)
        for (uint64_t rest = word_of(self, check, word); rest; rest &= rest - 1)
            signatures[__builtin_ctzll(rest)] ^= self->work->check_signatures[check];
    for (size_t bit = 0; bit < 64; bit++)
        clean |= (uint64_t)undo_flips(self, 64 * word + bit, signatures[bit]) << bit;
    return clean;
}

static void solve_junk(const window *self, const uint8_t *clean)
{
    pfmt_junk *work = self->work;
    uint16_t positions[PFMT_CODE_MAX_CHECKS];
    for (size_t index = 0; index < self->junk_count; index++)
        positions[index] = self->suspects[self->junk[index]].position;
    pfmt_erasure_solve(work->erasure, self->syndrome.code, self->syndrome.stride, positions,
                       self->junk_count);
    pfmt_erasure_apply(work->erasure, &self->syndrome, work->corrections);
    for (size_t index = 0; index < self->junk_count; index++) {
        pfmt_suspect *suspect = &self->suspects[self->junk[index]];
        uint8_t *correction = work->corrections[index];
        for (size_t at = 0; at < self->syndrome.row_size; at++) {
            correction[at] &= clean[at];
            suspect->bytes[self->offset + at] ^= correction[at];
        }
        pfmt_syndrome_add(&self->syndrome, suspect->position, correction);
        suspect->is_changed = true;
        work->junk_windows[self->junk[index]] += work->erasure->solved[index];
    }
}

static bool correct_window(window *self)
{
    if (!sign_checks(self) || !sign_suspects(self))
        return false;
    uint64_t clean[MAX_WINDOW_WORDS];
    for (size_t word = 0; word < width_of(self) / 64; word++)
        clean[word] = undo_flips_in_word(self, word);
    solve_junk(self, (const uint8_t *)clean);
    return true;
}

void pfmt_junk_correct(pfmt_junk *work, const pfmt_syndrome *syndrome, pfmt_suspect *suspects,
                       size_t count)
{
    /* A window needs many more codewords than there can be rows of junk. */
    const size_t size =
        syndrome->code->check_count < 6 * PFMT_ROW_UNIT ? PFMT_ROW_UNIT : MAX_WINDOW_SIZE;
    size_t corrected = 0, failed = 0;
    work->guess_count = 0;
    work->table_size = PFMT_JUNK_TABLE_SIZE / (count < PFMT_CODE_MAX_DATA / 4 ? 8U : 1U);
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(syndrome->code, suspects[suspect].position, work->checks[suspect]);
        work->junk_windows[suspect] = 0;
    }
    for (size_t at = 0; at < syndrome->row_size && failed < MAX_FAILED_WINDOWS; at += size) {
        window self = {work, *syndrome, at, suspects, count};
        self.syndrome.rows += at;
        self.syndrome.row_size = pfmt_min(size, syndrome->row_size - at);
        if (shows_junk(&self))
            ++*(correct_window(&self) ? &corrected : &failed);
    }
    /* Now and then a row with flips looks like junk in one window. */
    for (size_t suspect = 0; suspect < count; suspect++)
        suspects[suspect].is_erased |= 4U * work->junk_windows[suspect] > corrected;
}
