/* The guard of memory: what it repairs, what it reports, and what it must never write. */
#include "core/guard/guard.h"
#include "core/base/clock.h"
#include "support/workspace.h"

#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_REGIONS 8

static struct {
    pfmt_guard *guard;
    size_t count, sizes[MAX_REGIONS];
    uint8_t *bytes[MAX_REGIONS], *originals[MAX_REGIONS];
    const uint8_t *source; /* what `restore` gives for every region, unless it is NULL */
    pfmt_guard_hit last;
    atomic_size_t hits[PFMT_GUARD_LOST + 1];
} memory;

static void note_hit(void *user UNUSED, const pfmt_guard_hit *hit)
{
    memory.last = *hit;
    memory.hits[hit->outcome]++;
}

static bool restore(void *user UNUSED, size_t region UNUSED, size_t offset, void *bytes,
                    size_t size)
{
    return memory.source && memcpy(bytes, memory.source + offset, size);
}

static void guard_regions(const size_t *sizes, size_t count)
{
    pfmt_guard_free(memory.guard);
    memset(&memory, 0, sizeof memory);
    const pfmt_guard_options options = {sizeof options, note_hit, restore};
    assert_ok(pfmt_guard_new(&memory.guard, &options, NULL, &here.error));
    for (; memory.count < count; memory.count++) {
        const size_t size = memory.sizes[memory.count] = sizes[memory.count];
        memory.originals[memory.count] = random_bytes(size);
        memory.bytes[memory.count] = memcpy(room(size), memory.originals[memory.count], size);
        assert_ok(pfmt_guard_add(memory.guard, memory.bytes[memory.count], size, &here.error));
    }
    assert_ok(pfmt_guard_update(memory.guard, &here.error));
}

#define GUARD(...) guard_regions((size_t[]){__VA_ARGS__}, PFMT_COUNT_OF(((size_t[]){__VA_ARGS__})))

static size_t check(void)
{
    size_t repaired;
    assert_ok(pfmt_guard_check(&repaired, memory.guard, &here.error));
    for (size_t index = 0; index < memory.count; index++)
        assert_memory_equal(memory.bytes[index], memory.originals[index], memory.sizes[index]);
    return repaired;
}

static void flip(void *bytes, size_t size)
{
    ((uint8_t *)bytes)[random_below(size)] ^= (uint8_t)(1U << random_below(8));
}

TEST(a_flip_is_undone_and_reported_wherever_it_falls)
{
    GUARD(1, 0, 63, 0, 70001, 5, 4096);
    assert_int_equal(check(), 0);
    for (size_t region = 0; region < memory.count; region++) {
        const size_t size = memory.sizes[region];
        for (size_t turn = 0; size > 0 && turn < 3; turn++) {
            const size_t at = turn == 0 ? 0 : turn == 1 ? size - 1 : random_below(size);
            memory.bytes[region][at] ^= 0x11;
            assert_int_equal(check(), 1);
            assert_true(memory.last.region == region && memory.last.offset == at &&
                        memory.last.size == 1 && memory.last.flipped_bits == 2 &&
                        memory.last.outcome == PFMT_GUARD_REPAIRED);
        }
    }
    assert_int_equal(pfmt_guard_describe(memory.guard)->repaired_rows, 15);
}

TEST(a_tenth_of_the_memory_can_be_overwritten_for_a_sixth_more_memory)
{
    GUARD(9 * PFMT_MIB + 3, PFMT_MIB);
    const pfmt_guard_info *info = pfmt_guard_describe(memory.guard);
    assert_true(info->size == 10 * PFMT_MIB + 3 && info->overhead < info->size * 16 / 100);
    memset(memory.bytes[0] + 12345, 0, PFMT_MIB);
    assert_in_range(check(), info->row_count / 10, info->row_count / 10 + 2);
    for (int count = 0; count < 200; count++)
        flip(memory.bytes[0], memory.sizes[0]);
    assert_in_range(check(), 150, 200);
}

TEST(every_cpu_level_computes_the_same_checks)
{
    const uint8_t *row = random_bytes(PFMT_MAX_ROW_SIZE),
                  *secret = random_bytes(PFMT_GUARD_SECRET_SIZE);
    for (pfmt_cpu_level level = PFMT_CPU_PORTABLE; level <= pfmt_cpu_detect(); level++)
        for (size_t size = 64; size <= PFMT_MAX_ROW_SIZE; size += PFMT_ROW_UNIT)
            assert_int_equal(pfmt_row_hash_for(level)(row, size, secret),
                             pfmt_row_hash_for(PFMT_CPU_PORTABLE)(row, size, secret));
}

TEST(damage_to_the_guard_itself_never_changes_good_memory)
{
    GUARD(300000);
    pfmt_rows *rows = &memory.guard->rows;
    const size_t row_count = rows->interleaver.data_rows + rows->interleaver.parity_rows;
    const size_t parity_size = rows->interleaver.parity_rows * rows->interleaver.row_size;
    for (int round = 0; round < 20; round++) {
        const size_t row = random_below(rows->interleaver.data_rows);
        rows->checks[0][row] ^= 1, rows->checks[1][row] ^= 2;
        for (int count = 0; count < 20; count++) {
            flip(rows->parity, parity_size);
            flip(rows->checks[count % 2], row_count * sizeof(uint64_t));
        }
        if (round % 2)
            flip(memory.bytes[0], memory.sizes[0]);
        assert_int_equal(check(), round % 2);
    }
    assert_memory_equal(rows->checks[0], rows->checks[1], row_count * sizeof(uint64_t));

    /* Parity that is wrong but passes its checks gives candidates that fail theirs. */
    memcpy(rows->parity, random_bytes(parity_size), parity_size);
    for (size_t row = rows->interleaver.data_rows; row < row_count; row++)
        pfmt_rows_accept(rows, row, pfmt_rows_parity(rows, row));
    rows->checks[0][7] = rows->checks[1][7] = 0;
    assert_fails(pfmt_guard_check(NULL, memory.guard, &here.error), PFMT_ERR_UNREPAIRABLE, "1 of");
    rows->secret[3] ^= 1;
    assert_fails(pfmt_guard_check(NULL, memory.guard, &here.error), PFMT_ERR_UNREPAIRABLE, "rows");
    assert_memory_equal(memory.bytes[0], memory.originals[0], memory.sizes[0]);
}

TEST(beyond_the_parity_only_the_right_source_is_taken)
{
    GUARD(200000);
    const uint8_t *blank = room(200000);
    memset(memory.bytes[0], 0, 100000);
    for (int round = 0; round < 2; round++) {
        assert_fails(pfmt_guard_check(NULL, memory.guard, &here.error), PFMT_ERR_UNREPAIRABLE,
                     "beyond repair");
        assert_memory_equal(memory.bytes[0], blank, 100000);
        assert_int_equal(memory.last.outcome, PFMT_GUARD_LOST);
        memory.source = random_bytes(200000);
    }
    const size_t lost = pfmt_guard_describe(memory.guard)->lost_rows;
    memory.source = memory.originals[0];
    assert_int_equal(check(), lost);
    assert_int_equal(memory.hits[PFMT_GUARD_RESTORED], lost);
    assert_int_equal(pfmt_guard_describe(memory.guard)->lost_rows, 0);
}

TEST(a_change_that_was_meant_stays)
{
    GUARD(5000);
    assert_ok(pfmt_guard_start(memory.guard, 100, 0, &here.error));
    assert_fails(pfmt_guard_update(memory.guard, &here.error), PFMT_ERR_USAGE, "background");
    pfmt_guard_stop(memory.guard);
    memory.originals[0][17] = ++memory.bytes[0][17];
    assert_ok(pfmt_guard_update(memory.guard, &here.error));
    assert_int_equal(check(), 0);
    memory.bytes[0][17]--;
    assert_int_equal(check(), 1);

    assert_fails(pfmt_guard_start(memory.guard, -1, 0, &here.error), PFMT_ERR_USAGE, "interval");
    assert_fails(pfmt_guard_start(memory.guard, 1, 2, &here.error), PFMT_ERR_USAGE, "budget");
    assert_fails(pfmt_guard_add(memory.guard, NULL, 1, &here.error), PFMT_ERR_USAGE, "region");
    assert_ok(pfmt_guard_add(memory.guard, room(9), 9, &here.error));
    assert_fails(pfmt_guard_check(NULL, memory.guard, &here.error), PFMT_ERR_USAGE, "no checks");
}

/* The deadline only ends a test that would hang. */
#define AWAIT(condition)                                                        \
    for (const double end = pfmt_clock_now() + 120; !(condition); usleep(1000)) \
    assert_true(pfmt_clock_now() < end)

TEST(the_background_scan_repairs_and_survives_a_fork)
{
    GUARD(9 * PFMT_MIB);
    memory.bytes[0][9 * PFMT_MIB - 1] ^= 4;
    assert_ok(pfmt_guard_start(memory.guard, 0, 1, &here.error));
    AWAIT(pfmt_guard_describe(memory.guard)->background_scans >= 2);
    assert_int_equal(memory.hits[PFMT_GUARD_REPAIRED], 1);
    assert_int_equal(check(), 0);

    int status;
    const pid_t child = fork();
    if (child == 0) {
        size_t repaired;
        memory.bytes[0][5] ^= 1;
        memory.guard->job.runtime.threads = 1; /* TSan allows a child no threads. */
        const bool is_right =
            pfmt_guard_check(&repaired, memory.guard, NULL) == PFMT_OK && repaired == 1;
        pfmt_guard_stop(memory.guard);
        _exit(!is_right);
    }
    assert_true(waitpid(child, &status, 0) == child && status == 0);

    pfmt_guard_stop(memory.guard);
    memset(memory.bytes[0], 0, 4 * PFMT_MIB);
    assert_ok(pfmt_guard_start(memory.guard, 0, 1, &here.error));
    AWAIT(pfmt_guard_describe(memory.guard)->lost_rows > 0);
    pfmt_guard_stop(memory.guard);
    assert_int_equal(memory.hits[PFMT_GUARD_LOST], pfmt_guard_describe(memory.guard)->lost_rows);
}

RUN_CASES(CASE(a_flip_is_undone_and_reported_wherever_it_falls),
          CASE(a_tenth_of_the_memory_can_be_overwritten_for_a_sixth_more_memory),
          CASE(every_cpu_level_computes_the_same_checks),
          CASE(damage_to_the_guard_itself_never_changes_good_memory),
          CASE(beyond_the_parity_only_the_right_source_is_taken),
          CASE(a_change_that_was_meant_stays),
          CASE(the_background_scan_repairs_and_survives_a_fork))
