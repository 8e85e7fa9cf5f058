#include "core/ldpc/decoder.h"

#include "core/ldpc/junk.h"

/*
 * Trying every single-bit flip of a row takes milliseconds, so it stops after this many rows fail,
 * unless there are only a few suspects.
 */
#define MAX_FAILED_SEARCHES 2
#define FEW_SUSPECTS 40

/* With at most this many broken codewords, every combination of flips in them is tried on a row. */
#define MAX_COMBINED_CODEWORDS 8

/* The rows that a decoder of flips may change. */
typedef struct {
    pfmt_suspect rows[PFMT_CODE_MAX_LENGTH];
    uint16_t slots[PFMT_CODE_MAX_LENGTH];
    size_t count;
} selection;

struct pfmt_decoder {
    pfmt_minsum minsum;
    pfmt_junk junk;
    selection chosen;
    const pfmt_interleaver *interleaver;
    pfmt_ldpc_kernels kernels;
    pfmt_syndrome syndrome;
    pfmt_erasure *erasure;
    uint8_t *corrections[PFMT_CODE_MAX_CHECKS];
    pfmt_slot slots[PFMT_CODE_MAX_LENGTH];
    uint16_t positions[PFMT_CODE_MAX_LENGTH];
    bool is_erased[PFMT_CODE_MAX_LENGTH]; /* the row was blank, or was found to be junk */
};

static size_t row_stride(const pfmt_interleaver *interleaver)
{
    return pfmt_round_up(interleaver->row_size, PFMT_CACHE_LINE) + PFMT_CACHE_LINE;
}

size_t pfmt_decoder_size(const pfmt_interleaver *interleaver)
{
    const pfmt_code *code = &interleaver->code;
    return sizeof(pfmt_decoder) + (code->length + code->parity_count) * row_stride(interleaver) +
           pfmt_syndrome_size(code, interleaver->row_size) + pfmt_erasure_size(code);
}

pfmt_decoder *pfmt_decoder_init(void *memory, const pfmt_interleaver *interleaver,
                                pfmt_cpu_level cpu)
{
    const pfmt_code *code = &interleaver->code;
    pfmt_decoder *decoder = memory;
    uint8_t *next = (uint8_t *)(decoder + 1);
    for (unsigned slot = 0; slot < code->length; slot++, next += row_stride(interleaver))
        decoder->slots[slot].bytes = next;
    for (unsigned index = 0; index < code->parity_count; index++, next += row_stride(interleaver))
        decoder->corrections[index] = next;
    decoder->interleaver = interleaver;
    decoder->kernels = pfmt_ldpc_kernels_for(cpu);
    decoder->syndrome = pfmt_syndrome_in(next, code, &decoder->kernels, interleaver->row_size);
    decoder->erasure = (void *)(next + pfmt_syndrome_size(code, interleaver->row_size));
    decoder->junk.erasure = decoder->erasure;
    decoder->junk.corrections = decoder->corrections;
    return decoder;
}

pfmt_slot *pfmt_decoder_slots(pfmt_decoder *decoder)
{
    return decoder->slots;
}

static bool passes_checksum(const pfmt_decoder *decoder, const pfmt_slot *slot)
{
    const uint64_t check = pfmt_interleaver_checksum(decoder->interleaver, slot->row, slot->bytes);
    for (unsigned copy = 0; copy < PFMT_CHECKSUM_COPIES; copy++)
        if (pfmt_checksums_agree(check, slot->checks[copy]))
            return true;
    return false;
}

static size_t list_suspects(const pfmt_decoder *decoder, uint16_t *slots)
{
    size_t count = 0;
    for (unsigned slot = 0; slot < decoder->interleaver->code.length; slot++)
        if (decoder->slots[slot].suspect)
            slots[count++] = (uint16_t)slot;
    return count;
}

static size_t count_suspects(const pfmt_decoder *decoder)
{
    uint16_t slots[PFMT_CODE_MAX_LENGTH];
    return list_suspects(decoder, slots);
}

/* Whether more rows are erased than the parity can ever solve for. */
static bool has_too_many_erasures(const pfmt_decoder *decoder)
{
    size_t erased = 0;
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++)
        erased += decoder->slots[index].suspect && decoder->is_erased[index];
    return erased > decoder->interleaver->code.parity_count;
}

/* XORs a correction into a row and into the syndrome. A second call undoes the first. */
static void xor_correction(pfmt_decoder *decoder, unsigned slot, const uint8_t *restrict correction)
{
    uint8_t *restrict bytes = decoder->slots[slot].bytes;
    const size_t size = decoder->interleaver->row_size;
    for (size_t index = 0; index < size; index++)
        bytes[index] ^= correction[index];
    pfmt_syndrome_add(&decoder->syndrome, decoder->positions[slot], correction);
}

/*
 * Solves for the suspect rows as erasures, and returns whether the whole stripe is repaired. If
 * not, a correction is kept only where it makes the row pass its checksum.
 */
static bool solve_suspects(pfmt_decoder *decoder)
{
    const pfmt_interleaver *interleaver = decoder->interleaver;
    uint16_t slots[PFMT_CODE_MAX_LENGTH], positions[PFMT_CODE_MAX_CHECKS];
    const size_t count = list_suspects(decoder, slots);
    if (count == 0 || count > interleaver->code.parity_count)
        return count == 0 && pfmt_syndrome_is_zero(&decoder->syndrome);
    for (size_t index = 0; index < count; index++)
        positions[index] = decoder->positions[slots[index]];

    const bool determined = pfmt_erasure_solve(decoder->erasure, &interleaver->code,
                                               decoder->syndrome.stride, positions, count);
    pfmt_erasure_apply(decoder->erasure, &decoder->syndrome, decoder->corrections);
    for (size_t index = 0; index < count; index++)
        xor_correction(decoder, slots[index], decoder->corrections[index]);

    const bool repaired = determined && pfmt_syndrome_is_zero(&decoder->syndrome);
    for (size_t index = 0; index < count; index++) {
        pfmt_slot *slot = &decoder->slots[slots[index]];
        slot->suspect = !repaired && !passes_checksum(decoder, slot);
        if (slot->suspect)
            xor_correction(decoder, slots[index], decoder->corrections[index]);
    }
    return repaired;
}

typedef enum {
    SUSPECT_ROWS,
    ALL_ROWS /* a wrong row passes if its checksum was changed along with it */
} scope;

static void select_rows(selection *chosen, const pfmt_decoder *decoder, scope wanted)
{
    chosen->count = 0;
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++) {
        const pfmt_slot *slot = &decoder->slots[index];
        if (!slot->suspect && (wanted == SUSPECT_ROWS || slot->row == PFMT_NO_ROW))
            continue;
        chosen->slots[chosen->count] = (uint16_t)index;
        chosen->rows[chosen->count++] = (pfmt_suspect){slot->bytes, decoder->positions[index],
                                                       slot->suspect && decoder->is_erased[index]};
    }
}

/* Verifies the checksums of the changed rows again, and returns how many of them pass. */
static size_t review_rows(pfmt_decoder *decoder, const selection *chosen)
{
    size_t passed = 0;
    for (size_t index = 0; index < chosen->count; index++) {
        pfmt_slot *slot = &decoder->slots[chosen->slots[index]];
        decoder->is_erased[chosen->slots[index]] = chosen->rows[index].is_erased;
        if (!chosen->rows[index].is_changed)
            continue;
        slot->touched = true;
        slot->suspect = !passes_checksum(decoder, slot);
        passed += !slot->suspect;
    }
    return passed;
}

static bool solve_beside_junk(pfmt_decoder *decoder)
{
    selection *chosen = &decoder->chosen;
    if (has_too_many_erasures(decoder))
        return false;
    select_rows(chosen, decoder, ALL_ROWS);
    pfmt_junk_correct(&decoder->junk, &decoder->syndrome, chosen->rows, chosen->count);
    review_rows(decoder, chosen);
    return solve_suspects(decoder);
}

/*
 * Runs min-sum for as long as it frees rows, since each row that passes makes the other codewords
 * easier. Returns false if min-sum gave up.
 */
static bool correct_flips(pfmt_decoder *decoder, scope first)
{
    selection *chosen = &decoder->chosen;
    for (scope wanted = first;; wanted = SUSPECT_ROWS) {
        select_rows(chosen, decoder, wanted);
        const bool has_hope =
            pfmt_minsum_correct(&decoder->minsum, &decoder->syndrome, chosen->rows, chosen->count);
        if (review_rows(decoder, chosen) == 0 || !has_hope)
            return has_hope;
    }
}

/* Tries every combination of flips of `bits`, in Gray code order so that each step is one flip. */
static void try_flips(pfmt_decoder *decoder, unsigned index, const uint16_t *bits, size_t count)
{
    pfmt_slot *slot = &decoder->slots[index];
    const size_t size = decoder->interleaver->row_size;
    uint8_t *correction = memset(decoder->corrections[0], 0, size);
    pfmt_slot trial = *slot;
    trial.bytes = memcpy(decoder->corrections[1], slot->bytes, size);
    for (unsigned choice = 1; slot->suspect && choice < 1U << count; choice++) {
        const size_t bit = bits[__builtin_ctz(choice)];
        correction[bit / 8] ^= (uint8_t)(1U << bit % 8);
        trial.bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
        slot->suspect = !passes_checksum(decoder, &trial);
    }
    if (!slot->suspect)
        xor_correction(decoder, index, correction);
}

static bool may_have_flips(const pfmt_decoder *decoder, unsigned index)
{
    return decoder->slots[index].suspect && !decoder->is_erased[index];
}

static void search_combinations(pfmt_decoder *decoder, const uint16_t *bits, size_t count)
{
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++)
        if (may_have_flips(decoder, index))
            try_flips(decoder, index, bits, count);
}

/*
 * Min-sum fails when many flips fall into a few codewords, or a few beside much junk. Each row then
 * has only a few candidate bits, which are cheap to try against its checksum.
 */
static void search_broken_codewords(pfmt_decoder *decoder, size_t limit)
{
    uint16_t *bits = decoder->minsum.broken;
    const size_t count = pfmt_syndrome_list_broken(&decoder->syndrome, bits);
    if (count <= MAX_COMBINED_CODEWORDS)
        search_combinations(decoder, bits, count);
    else
        for (size_t index = 0; count <= limit && index < count; index++)
            search_combinations(decoder, bits + index, 1);
}

static bool find_single_flip(pfmt_decoder *decoder, unsigned index)
{
    pfmt_slot *slot = &decoder->slots[index];
    for (size_t bit = 0; bit < 8 * decoder->interleaver->row_size; bit++) {
        const uint8_t mask = (uint8_t)(1U << bit % 8);
        slot->bytes[bit / 8] ^= mask;
        const bool found = passes_checksum(decoder, slot);
        slot->bytes[bit / 8] ^= mask;
        if (found) {
            try_flips(decoder, index, &(uint16_t){(uint16_t)bit}, 1);
            return true;
        }
    }
    return false;
}

/*
 * Flips that turn one codeword into another leave a zero syndrome, and suspects that are all the
 * positions of a codeword cannot be solved for. But a row's checksum can locate one wrong bit.
 */
static void search_single_flips(pfmt_decoder *decoder, size_t max_failures)
{
    size_t failures = 0;
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++)
        if (may_have_flips(decoder, index) && failures < max_failures)
            failures += !find_single_flip(decoder, index);
}

static bool solve_by_search(pfmt_decoder *decoder)
{
    search_broken_codewords(decoder, MAX_COMBINED_CODEWORDS);
    if (count_suspects(decoder) <= FEW_SUSPECTS)
        search_single_flips(decoder, FEW_SUSPECTS);
    return solve_suspects(decoder);
}

static bool solve_by_minsum(pfmt_decoder *decoder)
{
    if (!correct_flips(decoder, SUSPECT_ROWS))
        return false;
    if (solve_suspects(decoder))
        return true;
    search_broken_codewords(decoder, PFMT_MAX_FAILED_CODEWORDS);
    if (correct_flips(decoder, SUSPECT_ROWS) && solve_suspects(decoder))
        return true;
    if (count_suspects(decoder) <= FEW_SUSPECTS)
        search_combinations(decoder, decoder->junk.guesses, decoder->junk.guess_count);
    search_single_flips(decoder, MAX_FAILED_SEARCHES);
    return solve_suspects(decoder);
}

static bool has_passing_row(const pfmt_decoder *decoder)
{
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++)
        if (decoder->slots[index].row != PFMT_NO_ROW && !decoder->slots[index].suspect)
            return true;
    return false;
}

static bool solve_all_rows(pfmt_decoder *decoder)
{
    if (has_passing_row(decoder))
        correct_flips(decoder, ALL_ROWS);
    return solve_suspects(decoder);
}

/* In a stripe that is far beyond repair, what min-sum made of the suspects is not worth keeping. */
static void give_up_on_suspects(pfmt_decoder *decoder)
{
    uint16_t slots[PFMT_CODE_MAX_LENGTH];
    const size_t count = list_suspects(decoder, slots);
    if (count <= decoder->interleaver->code.parity_count ||
        pfmt_syndrome_is_zero(&decoder->syndrome))
        return;
    for (size_t index = 0; index < count; index++)
        decoder->slots[slots[index]].touched = false;
}

bool pfmt_decoder_run(pfmt_decoder *decoder, uint64_t stripe)
{
    pfmt_interleaver_shuffle(decoder->interleaver, stripe, decoder->positions);
    pfmt_syndrome_clear(&decoder->syndrome);
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++) {
        pfmt_slot *slot = &decoder->slots[index];
        slot->suspect = slot->row != PFMT_NO_ROW && !passes_checksum(decoder, slot);
        slot->touched = slot->suspect;
        decoder->is_erased[index] =
            slot->suspect && pfmt_is_uniform(slot->bytes, decoder->interleaver->row_size);
        if (slot->row != PFMT_NO_ROW)
            pfmt_syndrome_add(&decoder->syndrome, decoder->positions[index], slot->bytes);
    }

    if (decoder->interleaver->code.parity_count == 0)
        return count_suspects(decoder) == 0;

    /* The methods go from cheapest to costliest. Each leaves fewer suspects for the next. */
    bool (*const methods[])(pfmt_decoder *) = {solve_suspects, solve_beside_junk, solve_by_search,
                                               solve_by_minsum, solve_all_rows};
    for (size_t index = 0; index < PFMT_COUNT_OF(methods); index++)
        if (methods[index](decoder))
            return true;
    give_up_on_suspects(decoder);
    return false;
}

bool pfmt_decoder_is_broken(const pfmt_decoder *decoder)
{
    if (decoder->interleaver->code.parity_count == 0)
        return count_suspects(decoder) > 0;
    /* Rows that are all blank make valid codewords too. */
    return has_too_many_erasures(decoder) || !pfmt_syndrome_is_zero(&decoder->syndrome);
}
