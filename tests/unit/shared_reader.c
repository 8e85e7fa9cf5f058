/* One reader, used by many threads and by a forked child. */
#include "support/files.h"

#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#define THREAD_COUNT 16
#define READS_PER_THREAD 24
#define SOURCE_SIZE (9 * PFMT_MIB + 123)

typedef struct {
    pfmt_reader *reader;
    const uint8_t *expected;
    pfmt_extent ranges[READS_PER_THREAD];
    uint8_t *bytes;
    bool verifies;
    size_t right_count, lost_count;
    pthread_t thread;
} visitor;

/* Half of each byte is zero, so that the chunks compress. */
static const uint8_t *publish(void)
{
    uint8_t *source = random_bytes(SOURCE_SIZE);
    for (size_t index = 0; index < SOURCE_SIZE; index++)
        source[index] &= 0x0f;
    write_file("source", source, SOURCE_SIZE);
    assert_ok(pack("source", "good.pdm"));
    return source;
}

static void *visit(void *argument)
{
    visitor *self = argument;
    for (const pfmt_extent *range = self->ranges; range < self->ranges + READS_PER_THREAD;
         range++) {
        const pfmt_status status =
            pfmt_reader_read_file(self->reader, 0, range->offset, self->bytes, range->size, NULL);
        self->right_count +=
            status == PFMT_OK && !memcmp(self->bytes, self->expected + range->offset, range->size);
        self->lost_count +=
            status == PFMT_ERR_UNREPAIRABLE && pfmt_reader_damage(self->reader).lost_chunks > 0;
    }
    if (self->verifies && pfmt_reader_verify(self->reader, NULL) != PFMT_OK)
        self->verifies = false;
    return NULL;
}

static bool count_progress(void *user, const char *stage, uint64_t done, uint64_t total)
{
    ++*(size_t *)user; /* TSan sees this if two calls overlap */
    return stage && done <= total;
}

/* Returns how many reads gave the right bytes. Every other read must have reported a loss. */
static size_t read_together(pfmt_damage *damage, const char *path, const uint8_t *expected)
{
    size_t calls = 0, right_count = 0;
    const pfmt_runtime runtime = {sizeof runtime, 2, count_progress, .user = &calls};
    visitor *visitors = room(THREAD_COUNT * sizeof *visitors);
    pfmt_reader *reader;
    assert_ok(pfmt_reader_open(&reader, path, here.policy, &runtime, &here.error));
    for (visitor *each = visitors; each < visitors + THREAD_COUNT; each++) {
        *each = (visitor){reader, expected, .bytes = room(2 * PFMT_MIB), each == visitors};
        for (size_t index = 0; index < READS_PER_THREAD; index++) {
            const uint64_t size = random_below(index % 8 ? 5000 : 2 * PFMT_MIB);
            each->ranges[index] = (pfmt_extent){random_below(SOURCE_SIZE - size), size};
        }
    }
    for (visitor *each = visitors; each < visitors + THREAD_COUNT; each++)
        assert_int_equal(pthread_create(&each->thread, NULL, visit, each), 0);
    for (visitor *each = visitors; each < visitors + THREAD_COUNT; each++) {
        pthread_join(each->thread, NULL);
        assert_int_equal(each->right_count + each->lost_count, READS_PER_THREAD);
        right_count += each->right_count;
    }
    *damage = pfmt_reader_damage(reader);
    assert_int_equal(visitors->verifies, damage->lost_chunks == 0);
    pfmt_reader_free(reader);
    return right_count;
}

static void assert_as_alone(pfmt_damage shared, const char *path)
{
    pfmt_damage alone;
    assert_int_equal(verify(path, &alone) == PFMT_OK, shared.lost_chunks == 0);
    assert_int_equal(shared.repaired_chunks, alone.repaired_chunks);
    assert_int_equal(shared.lost_chunks, alone.lost_chunks);
    assert_int_equal(shared.shifts, alone.shifts);
}

TEST(sixteen_threads_read_a_damaged_file)
{
    const uint8_t *source = publish();
    pfmt_damage damage;
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 2e-7, .hole_size = 20000});
    splice_file("bad.pdm", (pfmt_extent){read_file("bad.pdm").size / 2, 0}, LITERAL("inserted"));
    assert_int_equal(read_together(&damage, "bad.pdm", source), THREAD_COUNT * READS_PER_THREAD);
    assert_true(damage.repaired_chunks > 0 && damage.shifts == 1);
    assert_as_alone(damage, "bad.pdm");
}

TEST(sixteen_threads_get_right_bytes_or_a_loss)
{
    const uint8_t *source = publish();
    pfmt_damage damage;
    copy_file("good.pdm", "bad.pdm");
    const size_t size = read_file("bad.pdm").size;
    splice_file("bad.pdm", (pfmt_extent){size / 3, size / 4}, (pfmt_bytes){room(size), size / 4});
    const size_t right_count = read_together(&damage, "bad.pdm", source);
    assert_true(right_count > 0 && right_count < THREAD_COUNT * READS_PER_THREAD);
    assert_as_alone(damage, "bad.pdm");
}

/* A source that stalls in the middle of a repair, and so keeps its thread's turn to mend. */
typedef struct {
    content file;
    pfmt_reader *reader;
    pid_t stalling_process;
    atomic_bool may_stall, has_stalled;
    uint8_t *bytes;
    pfmt_status status;
    pthread_t thread;
} slow_repair;

static pfmt_status read_slowly(void *user, uint64_t offset, void *bytes, size_t size,
                               pfmt_error *error)
{
    (void)error;
    slow_repair *self = user;
    /* Only a repair reads a single checksum. */
    while (size == 8 && self->may_stall && getpid() == self->stalling_process) {
        self->has_stalled = true;
        usleep(1000);
    }
    memcpy(bytes, self->file.data + offset, size);
    return PFMT_OK;
}

static void *read_all(void *argument)
{
    slow_repair *self = argument;
    self->status = pfmt_reader_read_file(self->reader, 0, 0, self->bytes, SOURCE_SIZE, NULL);
    return NULL;
}

static void stall(slow_repair *self, const pfmt_runtime *runtime)
{
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 2e-7});
    *self = (slow_repair){read_file("bad.pdm"), .stalling_process = getpid(),
                          .bytes = room(SOURCE_SIZE)};
    const pfmt_byte_source source = {sizeof source, "", self->file.size, .read_at = read_slowly,
                                     self};
    assert_ok(pfmt_reader_open_source(&self->reader, &source, here.policy, runtime, &here.error));
    self->may_stall = true;
    assert_int_equal(pthread_create(&self->thread, NULL, read_all, self), 0);
    while (!self->has_stalled)
        usleep(1000);
}

static void finish(slow_repair *self, const uint8_t *source)
{
    self->may_stall = false;
    pthread_join(self->thread, NULL);
    assert_int_equal(self->status, PFMT_OK);
    assert_memory_equal(self->bytes, source, SOURCE_SIZE);
    pfmt_reader_free(self->reader);
}

TEST(a_child_reads_though_it_was_forked_during_a_repair)
{
    const uint8_t *source = publish();
    const pfmt_runtime one_thread = {sizeof one_thread, 1};
    uint8_t *bytes = room(SOURCE_SIZE);
    slow_repair repair;
    int code;
    stall(&repair, &one_thread);
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        _exit(pfmt_reader_read_file(repair.reader, 0, 0, bytes, SOURCE_SIZE, NULL) != PFMT_OK ||
              memcmp(bytes, source, SOURCE_SIZE) != 0);
    }
    assert_int_equal(waitpid(child, &code, 0), child);
    finish(&repair, source);
    assert_int_equal(code, 0);
}

/* A read reports its bytes as it goes. Calls that add none come from its waiting. */
static bool give_up_waiting(void *user, const char *stage, uint64_t done, uint64_t total)
{
    static uint64_t last_done, idle_count;
    (void)stage, (void)total;
    idle_count = done == last_done ? idle_count + 1 : 0;
    last_done = done;
    return !pthread_equal(pthread_self(), *(pthread_t *)user) || idle_count < 3;
}

TEST(a_thread_that_waits_for_a_repair_can_be_cancelled)
{
    const uint8_t *source = publish();
    pthread_t waiter = pthread_self();
    const pfmt_runtime runtime = {sizeof runtime, 1, give_up_waiting, .user = &waiter};
    slow_repair repair;
    stall(&repair, &runtime);
    const pfmt_status status =
        pfmt_reader_read_file(repair.reader, 0, 0, room(SOURCE_SIZE), SOURCE_SIZE, NULL);
    finish(&repair, source);
    assert_int_equal(status, PFMT_ERR_CANCELLED);
}

TEST(a_flag_cancels_without_a_callback)
{
    bool stop = false;
    const pfmt_runtime runtime = {sizeof runtime, .stop = &stop};
    pfmt_reader *reader;
    publish();
    assert_ok(pfmt_reader_open(&reader, "good.pdm", here.policy, &runtime, &here.error));
    stop = true;
    assert_fails(pfmt_reader_verify(reader, &here.error), PFMT_ERR_CANCELLED, "");
    stop = false;
    assert_ok(pfmt_reader_verify(reader, &here.error));
    pfmt_reader_free(reader);
}

RUN_CASES(BOTH_FORMS(sixteen_threads_read_a_damaged_file),
          BOTH_FORMS(sixteen_threads_get_right_bytes_or_a_loss),
          CASE(a_child_reads_though_it_was_forked_during_a_repair),
          CASE(a_thread_that_waits_for_a_repair_can_be_cancelled),
          CASE(a_flag_cancels_without_a_callback))
