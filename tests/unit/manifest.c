/* The count that precedes the parsing of a manifest must never refuse a good one. */
#include "core/base/json.h"
#include "core/container/contents_parser.h"
#include "support/workspace.h"

#include <stdlib.h>

/* From a copy with nothing after it, so that a sanitizer sees a read past its end. */
static size_t commas_in(const char *text, size_t size)
{
    uint8_t *copy = malloc(size);
    assert_non_null(copy);
    const size_t count = pfmt_json_count_commas((pfmt_bytes){memcpy(copy, text, size), size}, "a");
    free(copy);
    return count;
}

TEST(only_the_commas_of_the_named_array_count)
{
    static const struct {
        const char *text;
        size_t commas;
    } cases[] = {
        {"{\"a\":[]}", 0},
        {"{ \"b\" : [1, 2], \"a\" : [1, 2, 3], \"ab\" : [1, 2] }", 2},
        {"{\"a\":[[1,2],{\"a\":[1,2],\"b\":0}]}", 1},
        {"{\"b\":{\"a\":[1,2],\"c\":0}}", 0},
        {"{\"b\":\"a\",\"c\":[1,2]}", 0},
        {"{\"a\":[\",]\\\",\",\"\\\\\",\"[,\"]}", 2},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        const char *text = cases[index].text;
        assert_int_equal(commas_in(text, strlen(text)), cases[index].commas);
        for (size_t size = 1; size < strlen(text); size++)
            assert_true(commas_in(text, size) <= cases[index].commas);
    }
}

static pfmt_status screen_tensors(size_t count)
{
    char *text = room(2 * count + 16), *end = stpcpy(text, "{\"tensors\":[0");
    for (size_t index = 1; index < count; index++)
        end = stpcpy(end, ",0");
    end = stpcpy(end, "]}");
    return pfmt_manifest_precheck((pfmt_bytes){(uint8_t *)text, (size_t)(end - text)}, &here.error);
}

TEST(a_list_may_reach_its_limit)
{
    assert_ok(screen_tensors(PFMT_MAX_TENSORS));
    assert_int_equal(screen_tensors(PFMT_MAX_TENSORS + 1), PFMT_ERR_LIMIT);
}

RUN_CASES(CASE(only_the_commas_of_the_named_array_count), CASE(a_list_may_reach_its_limit))
