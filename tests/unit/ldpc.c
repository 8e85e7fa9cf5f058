/* The codes, the interleaver, the encoder and the decoders, on blocks in memory. */
#include "core/ldpc/decoder.h"
#include "core/ldpc/encoder.h"
#include "support/workspace.h"

#include <math.h>

enum {
    CODE_COUNT = 10,
    DEFAULT_CODE = 4,
    LONG_CODE = 9
};

static pfmt_code code_at(size_t index)
{
    static const double rates[] = {0.75, 0.875, 0.9};
    pfmt_code code;
    const double rate = index == LONG_CODE ? PFMT_CODE_LIGHT_RATE : rates[index % 3];
    assert_true(pfmt_code_choose(&code, index == LONG_CODE ? 0 : (size_t)64 << index / 3, rate));
    assert_true(fabs((double)code.data_count / code.length - rate) < 0.014);
    return code;
}

/* One stripe, coded. */
typedef struct {
    pfmt_interleaver interleaver;
    uint8_t *rows;
    uint64_t *checks;
    pfmt_decoder *decoder;
    pfmt_slot *slots;
} stripe;

static pfmt_status keep_parity(void *context, pfmt_extent rows, const void *bytes,
                               pfmt_error *error UNUSED)
{
    const stripe *self = context;
    memcpy(self->rows + rows.offset * self->interleaver.row_size, bytes,
           rows.size * self->interleaver.row_size);
    return PFMT_OK;
}

static pfmt_status keep_checks(void *context, pfmt_extent rows, const void *checks,
                               pfmt_error *error UNUSED)
{
    const stripe *self = context;
    memcpy(self->checks + rows.offset, checks, rows.size * sizeof *self->checks);
    return PFMT_OK;
}

static stripe *encode(size_t code_index, size_t row_size)
{
    const pfmt_code code = code_at(code_index);
    stripe *self = room(sizeof *self);
    self->interleaver = pfmt_interleaver_make(&code, code.data_count * row_size, row_size,
                                              random_below(UINT64_MAX));
    self->rows = random_bytes(code.length * row_size);
    self->checks = room(code.length * sizeof *self->checks);
    self->decoder = pfmt_decoder_init(room(pfmt_decoder_size(&self->interleaver)),
                                      &self->interleaver, here.job.cpu);
    self->slots = pfmt_decoder_slots(self->decoder);

    const pfmt_input data =
        pfmt_input_of_memory((pfmt_bytes){self->rows, code.data_count * row_size}, "");
    assert_ok(
        pfmt_encode(&(pfmt_encoding){&self->interleaver, &data, 0, keep_parity, keep_checks, self},
                    &here.job, &here.error));
    return self;
}

static void load_slots(const stripe *self)
{
    for (unsigned row = 0; row < self->interleaver.code.length; row++) {
        pfmt_slot *slot = &self->slots[row];
        slot->row = row;
        slot->checks[0] = slot->checks[1] = self->checks[row];
        memcpy(slot->bytes, self->rows + row * self->interleaver.row_size,
               self->interleaver.row_size);
    }
}

static bool decodes(const stripe *self)
{
    bool right = pfmt_decoder_run(self->decoder, 0);
    for (unsigned row = 0; row < self->interleaver.code.length; row++)
        right &= !memcmp(self->slots[row].bytes, self->rows + row * self->interleaver.row_size,
                         self->interleaver.row_size);
    return right;
}

/* Calls `hit` for this many different rows. */
static void hit_rows(const stripe *self, size_t count, void (*hit)(pfmt_slot *, size_t))
{
    for (unsigned row = 0, length = self->interleaver.code.length; row < length; row++) {
        if (random_below(length - row) < count) {
            hit(&self->slots[row], self->interleaver.row_size);
            count--;
        }
    }
}

static void erase(pfmt_slot *slot, size_t size)
{
    memset(slot->bytes, 0, size);
}

static void flip_one_bit(pfmt_slot *slot, size_t size)
{
    slot->bytes[size / 2] ^= 0x10;
}

static void flip_everywhere(const stripe *self, uint64_t one_in)
{
    const size_t row_bits = 8 * self->interleaver.row_size,
                 bits = self->interleaver.code.length * row_bits;
    for (size_t flip = 0; flip < bits / one_in; flip++) {
        const uint64_t bit = random_below(bits);
        self->slots[bit / row_bits].bytes[bit % row_bits / 8] ^= (uint8_t)(1U << bit % 8);
    }
}

TEST(every_code_satisfies_its_checks)
{
    for (size_t index = 0; index < CODE_COUNT; index++) {
        const stripe *self = encode(index, 32);
        const pfmt_code *code = &self->interleaver.code;
        uint8_t(*sums)[32] = room(code->check_count * sizeof *sums);
        uint16_t positions[PFMT_CODE_MAX_LENGTH], checks[PFMT_CODE_WEIGHT];
        pfmt_interleaver_shuffle(&self->interleaver, 0, positions);
        for (size_t row = 0; row < code->length; row++) {
            pfmt_code_checks(code, positions[row], checks);
            for (size_t at = 0; at < PFMT_CODE_WEIGHT * sizeof *sums; at++)
                sums[checks[at / 32]][at % 32] ^= self->rows[row * 32 + at % 32];
        }
        assert_memory_equal(sums, room(code->check_count * sizeof *sums),
                            code->check_count * sizeof *sums);
    }
}

static void assert_no_shared_pair(pfmt_code code, unsigned length)
{
    assert_int_equal(code.length, length);
    bool *seen = room((size_t)code.check_count * code.check_count);
    for (unsigned position = 0; position < code.length; position++) {
        uint16_t checks[PFMT_CODE_WEIGHT];
        pfmt_code_checks(&code, position, checks);
        for (int first = 0; first < PFMT_CODE_WEIGHT; first++) {
            for (int second = 0; second < first; second++) {
                bool *pair = &seen[checks[first] * code.check_count + checks[second]];
                assert_false(*pair);
                *pair = true;
            }
        }
    }
}

TEST(no_two_positions_of_the_default_codes_share_two_checks)
{
    assert_no_shared_pair(code_at(DEFAULT_CODE), 1169);
    assert_no_shared_pair(code_at(LONG_CODE), 16905);
}

TEST(every_row_has_one_slot)
{
    for (int round = 0; round < 30; round++) {
        const pfmt_code code = code_at(random_below(CODE_COUNT));
        pfmt_interleaver interleaver =
            (round % 3 ? pfmt_interleaver_make : pfmt_interleaver_spread)(
                &code, random_below((uint64_t)8 << round % 20), 32, 0);
        interleaver.run = interleaver.is_spread ? 1U << round / 3 % 9 : 1;
        uint8_t *uses = room(interleaver.data_rows + interleaver.parity_rows);
        for (uint64_t index = 0; index < interleaver.group_count; index++) {
            const pfmt_group group = pfmt_interleaver_group(&interleaver, index);
            assert_int_equal(
                pfmt_interleaver_group_of_row(&interleaver, group.first_row + group.data_rows - 1),
                index);
            for (size_t cell = 0; cell < group.stripe_count * code.length; cell++) {
                const uint64_t row = pfmt_interleaver_row(&interleaver, &group, cell / code.length,
                                                          (unsigned)(cell % code.length));
                if (row != PFMT_NO_ROW)
                    uses[row]++;
            }
        }
        assert_true(uses[0] == 1 &&
                    pfmt_is_uniform(uses, interleaver.data_rows + interleaver.parity_rows));
    }
}

TEST(lost_rows_are_solved_for)
{
    for (size_t index = 0; index < CODE_COUNT; index++) {
        const stripe *self = encode(index, 32);
        for (int round = 0; round < 10; round++) {
            load_slots(self);
            hit_rows(self,
                     index == DEFAULT_CODE ? 110
                     : index == LONG_CODE  ? 450
                                           : self->interleaver.code.parity_count / 3,
                     erase);
            assert_true(decodes(self));
        }
        load_slots(self);
        hit_rows(self, self->interleaver.code.parity_count + 1, erase);
        assert_false(decodes(self));
    }
}

TEST(scattered_flips_are_corrected_at_every_cpu_level)
{
    for (size_t index = 0; index < CODE_COUNT; index++) {
        for (pfmt_cpu_level level = PFMT_CPU_PORTABLE; level <= pfmt_cpu_detect(); level++) {
            here.job.cpu = level;
            const stripe *self = encode(index, 256);
            load_slots(self);
            flip_everywhere(self, index == DEFAULT_CODE ? 1000 : index == LONG_CODE ? 20000 : 4000);
            assert_true(decodes(self));
        }
    }
}

TEST(flips_and_lost_rows_together_are_corrected)
{
    const stripe *self = encode(DEFAULT_CODE, 512);
    load_slots(self);
    flip_everywhere(self, 10000);
    hit_rows(self, 20, erase);
    assert_true(decodes(self));
}

TEST(flips_aimed_at_one_codeword_are_corrected)
{
    const stripe *self = encode(DEFAULT_CODE, 64);
    for (size_t count = 1; count <= 1169; count += count < 60 ? 1 : 277) {
        load_slots(self);
        hit_rows(self, count, flip_one_bit);
        assert_true(decodes(self));
    }
}

TEST(a_flip_is_found_although_its_check_was_mended)
{
    const stripe *self = encode(DEFAULT_CODE, 64);
    load_slots(self);
    pfmt_slot *slot = &self->slots[7];
    flip_one_bit(slot, 64);
    slot->checks[0] = slot->checks[1] =
        pfmt_interleaver_checksum(&self->interleaver, 7, slot->bytes);
    assert_true(decodes(self));
}

TEST(flips_in_a_few_codewords_are_found_beside_a_mended_check)
{
    const stripe *self = encode(DEFAULT_CODE, 64);
    for (size_t codewords = 1; codewords <= 8; codewords++) {
        load_slots(self);
        for (size_t flip = 0; flip < 150 * codewords; flip++)
            self->slots[flip / codewords * 7].bytes[flip % codewords * 5] ^= 0x80;
        self->slots[7].checks[0] =
            pfmt_interleaver_checksum(&self->interleaver, 7, self->slots[7].bytes);
        assert_true(decodes(self));
    }
}

RUN_CASES(CASE(every_code_satisfies_its_checks),
          CASE(no_two_positions_of_the_default_codes_share_two_checks),
          CASE(every_row_has_one_slot), CASE(lost_rows_are_solved_for),
          CASE(scattered_flips_are_corrected_at_every_cpu_level),
          CASE(flips_and_lost_rows_together_are_corrected),
          CASE(flips_aimed_at_one_codeword_are_corrected),
          CASE(a_flip_is_found_although_its_check_was_mended),
          CASE(flips_in_a_few_codewords_are_found_beside_a_mended_check))
