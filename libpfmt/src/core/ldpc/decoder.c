#include "core/ldpc/decoder.h"

#include "core/ldpc/erasure.h"
#include "core/ldpc/minsum.h"

/* Trying every single-bit flip of a row takes milliseconds, so stop after this many rows fail. */
#define MAX_FAILED_SEARCHES 2

/*
 * If at most this many codewords are broken, every combination of flips in them is tried on a row.
 */
#define MAX_BROKEN_CODEWORDS 8

struct pfmt_decoder {
    pfmt_minsum minsum;
    const pfmt_interleaver *interleaver;
    pfmt_ldpc_kernels kernels;
    pfmt_syndrome syndrome;
    pfmt_erasure *erasure;
    uint8_t *corrections[PFMT_CODE_MAX_CHECKS];
    pfmt_slot slots[PFMT_CODE_MAX_LENGTH];
    uint16_t positions[PFMT_CODE_MAX_LENGTH];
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
    decoder->syndrome = (pfmt_syndrome){code, &decoder->kernels, interleaver->row_size, next};
    decoder->erasure = (void *)(next + pfmt_syndrome_size(code, interleaver->row_size));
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

/* A suspect row that is one repeated byte is taken to be a hole in the file. */
static bool is_blank(const pfmt_decoder *decoder, const pfmt_slot *slot)
{
    return slot->suspect && pfmt_is_uniform(slot->bytes, decoder->interleaver->row_size);
}

static size_t list_suspects(const pfmt_decoder *decoder, uint16_t *slots)
{
    size_t count = 0;
    for (unsigned slot = 0; slot < decoder->interleaver->code.length; slot++)
        if (decoder->slots[slot].suspect)
            slots[count++] = (uint16_t)slot;
    return count;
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
                                               interleaver->row_size, positions, count);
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

/* Runs min-sum over the suspect rows, or over all rows, and then verifies their checksums again. */
static void correct_flips(pfmt_decoder *decoder, bool include_all)
{
    pfmt_suspect suspects[PFMT_CODE_MAX_LENGTH];
    pfmt_slot *included[PFMT_CODE_MAX_LENGTH];
    size_t count = 0, blank_count = 0;
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++) {
        pfmt_slot *slot = &decoder->slots[index];
        if (slot->suspect || (include_all && slot->row != PFMT_NO_ROW)) {
            suspects[count] =
                (pfmt_suspect){slot->bytes, decoder->positions[index], is_blank(decoder, slot)};
            blank_count += suspects[count].blank;
            slot->touched = true;
            included[count++] = slot;
        }
    }
    if (count == 0 || blank_count > decoder->interleaver->code.parity_count)
        return;
    pfmt_minsum_correct(&decoder->minsum, &decoder->syndrome, suspects, count);
    for (size_t index = 0; index < count; index++)
        included[index]->suspect = !passes_checksum(decoder, included[index]);
}

/*
 * Lists the bit offsets, within a row, of the codewords with a nonzero syndrome. Returns their
 * number, or 0 if there are more than MAX_BROKEN_CODEWORDS.
 */
static size_t list_broken_codewords(pfmt_decoder *decoder, size_t bits[MAX_BROKEN_CODEWORDS])
{
    const size_t size = decoder->interleaver->row_size;
    uint8_t *broken = memset(decoder->corrections[0], 0, size);
    for (size_t check = 0; check < decoder->interleaver->code.check_count; check++) {
        const uint8_t *row = pfmt_syndrome_row(&decoder->syndrome, check);
        for (size_t at = 0; at < size; at++)
            broken[at] |= row[at];
    }
    size_t count = 0;
    for (size_t bit = 0; bit < 8 * size; bit++) {
        if (!(broken[bit / 8] >> bit % 8 & 1))
            continue;
        if (count == MAX_BROKEN_CODEWORDS)
            return 0;
        bits[count++] = bit;
    }
    return count;
}

/* Tries every combination of flips of `bits`, in Gray code order so that each step is one flip. */
static void try_flips(pfmt_decoder *decoder, unsigned index, const size_t *bits, size_t count)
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

/*
 * Min-sum fails when many flips fall into a few codewords. Each row then has only a few candidate
 * bits, so an exhaustive search is cheap.
 */
static void search_broken_codewords(pfmt_decoder *decoder)
{
    size_t bits[MAX_BROKEN_CODEWORDS];
    const size_t count = list_broken_codewords(decoder, bits);
    for (unsigned index = 0; count > 0 && index < decoder->interleaver->code.length; index++)
        if (decoder->slots[index].suspect)
            try_flips(decoder, index, bits, count);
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
            uint8_t *correction =
                memset(decoder->corrections[0], 0, decoder->interleaver->row_size);
            correction[bit / 8] = mask;
            xor_correction(decoder, index, correction);
            slot->suspect = false;
            return true;
        }
    }
    return false;
}

/*
 * Flips that turn one codeword into another leave a zero syndrome. But each affected row then has
 * just one wrong bit, which the row's checksum can locate.
 */
static void search_single_flips(pfmt_decoder *decoder)
{
    int failed_searches = 0;
    for (unsigned index = 0; index < decoder->interleaver->code.length; index++) {
        const pfmt_slot *slot = &decoder->slots[index];
        if (slot->suspect && !is_blank(decoder, slot) && failed_searches < MAX_FAILED_SEARCHES)
            failed_searches += !find_single_flip(decoder, index);
    }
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
        if (slot->row != PFMT_NO_ROW)
            pfmt_syndrome_add(&decoder->syndrome, decoder->positions[index], slot->bytes);
    }

    /*
     * Try the repair methods from cheapest to costliest. Each leaves fewer suspects for the next.
     */
    if (solve_suspects(decoder))
        return true;
    search_broken_codewords(decoder);
    correct_flips(decoder, false);
    if (solve_suspects(decoder))
        return true;
    search_single_flips(decoder);
    if (solve_suspects(decoder))
        return true;

    /* A wrong row passes if its checksum was changed along with it, so finally include all rows. */
    correct_flips(decoder, true);
    if (solve_suspects(decoder))
        return true;
    give_up_on_suspects(decoder);
    return false;
}
