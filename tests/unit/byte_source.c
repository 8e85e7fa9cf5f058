/* Reading a .pdm that has no path. */
#include "support/files.h"

#include <stdatomic.h>

typedef struct {
    content file;
    atomic_long calls_left; /* the call that finds 0 here fails */
    atomic_bool has_strayed;
    pfmt_status failure;
    const char *cause;
} test_source;

static pfmt_status read_at(void *user, uint64_t offset, void *bytes, size_t size, pfmt_error *error)
{
    test_source *self = user;
    if (size == 0 || offset + size > self->file.size) {
        self->has_strayed = true;
        return PFMT_ERR_IO;
    }
    if (self->calls_left-- == 0) {
        if (self->cause)
            snprintf(error->message, sizeof error->message, "%s", self->cause);
        return self->failure;
    }
    memcpy(bytes, self->file.data + offset, size);
    return PFMT_OK;
}

static pfmt_byte_source source_of(test_source *self)
{
    return (pfmt_byte_source){sizeof(pfmt_byte_source), "the model", self->file.size,
                              .read_at = read_at, self};
}

static pfmt_status verify_source(const pfmt_byte_source *source)
{
    pfmt_reader *reader;
    pfmt_status status =
        pfmt_reader_open_source(&reader, source, here.policy, &here.runtime, &here.error);
    if (status == PFMT_OK)
        status = pfmt_reader_verify(reader, &here.error);
    pfmt_reader_free(reader);
    return status;
}

TEST(a_damaged_source_is_read_and_repaired)
{
    assert_ok(pack(FIXTURE, "good.pdm"));
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-4});
    test_source given = {read_file("bad.pdm"), -1};
    const content expected = read_file(FIXTURE);
    const pfmt_byte_source sources[] = {
        source_of(&given), {sizeof *sources, "the model", given.file.size, given.file.data}};
    for (size_t index = 0; index < PFMT_COUNT_OF(sources); index++) {
        pfmt_reader *reader;
        uint8_t *bytes = room(expected.size);
        assert_ok(pfmt_reader_open_source(&reader, &sources[index], here.policy, &here.runtime,
                                          &here.error));
        assert_string_equal(pfmt_reader_path(reader), "the model");
        assert_ok(pfmt_reader_read_file(reader, 0, 0, bytes, expected.size, &here.error));
        assert_memory_equal(bytes, expected.data, expected.size);
        assert_true(pfmt_reader_damage(reader).found);

        /* A file that happens to have the source's name is not the source. */
        write_text("the model", "unrelated");
        assert_fails(pfmt_reader_repair(reader, NULL, NULL, &here.error), PFMT_ERR_USAGE,
                     "in place");
        assert_ok(pfmt_reader_repair(reader, "out.pdm", NULL, &here.error));
        assert_true(same_content("out.pdm", "good.pdm"));
        pfmt_reader_free(reader);
    }
    assert_false(given.has_strayed);
}

TEST(a_source_that_is_cut_short_is_never_read_past_its_end)
{
    assert_ok(pack(FIXTURE, "good.pdm"));
    const content whole = read_file("good.pdm");
    for (size_t size = 0; size < whole.size; size = size * 2 + 1) {
        test_source given = {{whole.data, size}, -1};
        const pfmt_byte_source source = source_of(&given);
        const pfmt_status status = verify_source(&source);
        write_file("cut.pdm", whole.data, size);
        assert_int_equal(status, verify("cut.pdm", NULL));
        assert_false(given.has_strayed);
    }
}

TEST(a_failed_read_is_no_verdict_on_the_content)
{
    assert_ok(pack(FIXTURE, "good.pdm"));
    test_source given = {read_file("good.pdm"), .failure = PFMT_ERR_TAMPERED, "the bucket is gone"};
    const pfmt_byte_source source = source_of(&given);
    size_t failures = 0;
    for (long point = 0; point == 0 || given.calls_left < 0; point++) {
        given.calls_left = point;
        /* The other end of the file can make up for a failure to read the metadata. */
        const pfmt_status status = verify_source(&source);
        if (status == PFMT_OK)
            continue;
        assert_fails(status, PFMT_ERR_IO, "the bucket is gone");
        assert_string_equal(here.error.file, "the model");
        failures++;
    }
    assert_true(failures > 3);
}

TEST(bytes_that_change_after_opening_are_not_handed_out)
{
    assert_ok(pack(FIXTURE, "good.pdm"));
    const content file = read_file("good.pdm");
    const pfmt_byte_source source = {sizeof source, .size = file.size, file.data};
    pfmt_reader *reader;
    uint8_t bytes[100];
    assert_ok(pfmt_reader_open_source(&reader, &source, here.policy, NULL, &here.error));
    assert_ok(pfmt_reader_verify(reader, &here.error));
    memcpy(file.data, random_bytes(file.size), file.size);
    assert_fails(pfmt_reader_read_file(reader, 0, 0, bytes, sizeof bytes, &here.error),
                 PFMT_ERR_UNREPAIRABLE, "");
    pfmt_reader_free(reader);
}

TEST(the_policy_counts_and_can_come_from_memory)
{
    assert_ok(pack(FIXTURE, "good.pdm"));
    const content file = read_file("good.pdm");
    const pfmt_byte_source source = {sizeof source, .size = file.size, file.data};
    pfmt_reader *reader;
    pfmt_policy *policy;
    char *text;
    assert_fails(pfmt_reader_open_source(&reader, &source, NULL, NULL, &here.error),
                 PFMT_ERR_UNTRUSTED, "");
    const pfmt_open_options inspecting = {sizeof inspecting, .source = &source, .inspect = true};
    assert_ok(pfmt_reader_open_with(&reader, &inspecting, &here.error));
    assert_fails(pfmt_reader_verify(reader, &here.error), PFMT_ERR_UNTRUSTED, "");
    pfmt_reader_free(reader);

    assert_ok(pfmt_policy_format(&text, here.policy, &here.error));
    assert_fails(pfmt_policy_from_text(&policy, text, strlen(text) / 2, &here.error),
                 PFMT_ERR_MALFORMED, "");
    assert_null(policy);
    assert_ok(pfmt_policy_from_text(&policy, text, strlen(text), &here.error));
    assert_ok(pfmt_reader_open_source(&reader, &source, policy, NULL, &here.error));
    pfmt_reader_free(reader);
    pfmt_policy_free(policy);
    free(text);
}

TEST(a_source_that_is_described_wrongly_is_wrong_usage)
{
    const pfmt_byte_source sources[] = {
        {sizeof *sources, .size = 1},
        {sizeof *sources, .size = 1, "a", read_at},
        {sizeof *sources, .size = UINT64_MAX, "a"},
        {0, .size = 1, "a"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(sources); index++)
        assert_fails(verify_source(&sources[index]), PFMT_ERR_USAGE, "");
    assert_fails(verify_source(NULL), PFMT_ERR_USAGE, "");
}

RUN_CASES(CASE(a_damaged_source_is_read_and_repaired),
          CASE(a_source_that_is_cut_short_is_never_read_past_its_end),
          CASE(a_failed_read_is_no_verdict_on_the_content),
          CASE(bytes_that_change_after_opening_are_not_handed_out),
          CASE(the_policy_counts_and_can_come_from_memory),
          CASE(a_source_that_is_described_wrongly_is_wrong_usage))
