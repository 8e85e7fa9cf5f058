/* Following a policy, where a test must forge editions, move the clock or run out of memory. */
#include "follow/refresh.h"
#include "follow/root.h"
#include "support/program.h"

#include <unistd.h>

static long calls_left = -1;

/* As in faults.c, the build has the linker send the library's calls here. */
/* NOLINTBEGIN: the linker's names */
#define FALLIBLE(type, name, parameters, arguments)                                   \
    type __real_##name parameters;                                                    \
    type __wrap_##name parameters;                                                    \
    type __wrap_##name parameters                                                     \
    {                                                                                 \
        return calls_left >= 0 && calls_left-- == 0 ? NULL : __real_##name arguments; \
    }
/* clang-format off */
FALLIBLE(void *, malloc, (size_t size), (size))
FALLIBLE(void *, calloc, (size_t count, size_t size), (count, size))
FALLIBLE(void *, reallocarray, (void *old, size_t count, size_t size), (old, count, size))
FALLIBLE(char *, strdup, (const char *text), (text))
/* clang-format on */
/* NOLINTEND */

#define PUBLISH "pfmt policy publish default.json p.pdm --expires 1h --name prod "

/* The follower is the test's own keyring. It holds release 1, under the root "old". */
static void set_up(void)
{
    assert_exits(0, "for key in old new third; do pfmt key new $key --store plain || exit; done; "
                    "for key in default old new third; do pfmt key export $key > $key.json; done");
    assert_exits(0, PUBLISH "--key old && pfmt policy follow p.pdm --root old.json --max-age 0s");
}

/* Gives the release that holds, and leaves why the refresh has failed in `here.notices`. */
static uint64_t current_release(void)
{
    pfmt_policy *policy;
    *here.notices = '\0';
    assert_ok(pfmt_policy_current(&policy, NULL, &here.runtime, &here.error));
    const uint64_t release = pfmt_policy_describe(policy)->release;
    pfmt_policy_free(policy);
    return release;
}

static json_t *link_of(const char *path)
{
    const pfmt_policy_place place = {path, path};
    pfmt_edition edition;
    json_t *link;
    assert_ok(pfmt_edition_open(&edition, &place, PFMT_VISIT_BRIEF, &here.job, &here.error));
    assert_ok(pfmt_edition_make_link(&link, &edition, &here.error));
    pfmt_edition_close(&edition);
    return link;
}

/* Writes release 9 as p.pdm. It takes over `chain`. */
static void forge(const char *key_name, const char *policy, json_t *chain)
{
    const pfmt_edition_content made = {"prod",
                                       policy ? policy : (char *)read_file("default.json").data,
                                       NULL,
                                       chain,
                                       {sizeof(pfmt_stamp), 9, .lifetime = 3600}};
    pfmt_key *key;
    assert_ok(pfmt_key_load(&key, here.keyring, key_name, &here.error));
    unlink("p.pdm");
    assert_ok(pfmt_edition_write("p.pdm", &made, key, &here.job, &here.error));
    pfmt_key_free(key);
    json_decref(chain);
}

static void assert_refused(const char *key_name, json_t *chain, const char *cause)
{
    forge(key_name, NULL, chain);
    assert_int_equal(current_release(), 1);
    assert_contains(here.notices, cause);
}

TEST(a_link_counts_only_where_it_was_signed_for)
{
    set_up();
    assert_exits(0, PUBLISH "--key old --next-root new.json && cp p.pdm first.pdm");
    assert_exits(0, PUBLISH "--key new --next-root old.json && cp p.pdm second.pdm");
    assert_exits(0, "pfmt policy publish default.json staging.pdm --expires 1h --key old "
                    "--next-root third.json && pfmt policy publish default.json own.pdm "
                    "--expires 1h --key third --next-root third.json --name prod");

    assert_refused("third", json_pack("[o]", link_of("staging.pdm")), "another chain");
    assert_refused("third", json_pack("[o]", link_of("own.pdm")), "the root does not list");
    assert_refused("old", json_pack("[o]", link_of("first.pdm")), "the root does not list");
    assert_refused(
        "new",
        json_pack("[ooo]", link_of("first.pdm"), link_of("second.pdm"), link_of("first.pdm")),
        "handover 3: it was signed for another chain");
    json_t *changed = link_of("first.pdm");
    json_object_set_new(changed, "root", json_string((char *)read_file("third.json").data));
    assert_refused("third", json_pack("[o]", changed), "does not name the root");
    assert_refused("old", json_pack("[i]", 1), "handover 1");
    assert_refused(
        "old", json_pack("[{s:s, s:s, s:s}]", "envelope", "AAAA", "root", "", "attestations", ""),
        "base64");

    forge("old", NULL, json_pack("[oo]", link_of("first.pdm"), link_of("second.pdm")));
    assert_int_equal(current_release(), 9);
}

TEST(a_signed_policy_that_does_not_parse_is_not_taken)
{
    set_up();
    forge("old", "{\"version\": 2}", json_array());
    assert_int_equal(current_release(), 1);
    assert_contains(here.notices, "newer version");
}

TEST(a_hardened_file_with_the_mark_is_no_policy)
{
    pfmt_manifest manifest = {json_pack("{s:{s:i}}", PFMT_POLICY_MARK, "handovers", 0),
                              {.release = 1, .expires = 1}};
    assert_ok(pfmt_edition_read_mark(&(uint64_t){0}, &manifest, &here.error));
    manifest.model.hardened = true;
    assert_fails(pfmt_edition_read_mark(&(uint64_t){0}, &manifest, &here.error),
                 PFMT_ERR_UNEXPECTED, "it is a model");
    json_decref(manifest.json);
}

TEST(when_a_refresh_is_due)
{
    const uint64_t now = pfmt_milliseconds_now(), later = now / 1000 + 9999;
    pfmt_state held = {.max_age = 300, .expires = later, .fetched_at = now - 100000};
    assert_in_range(pfmt_state_time_left(&held), 1, 200000);
    held.fetched_at = now - 300000;
    assert_int_equal(pfmt_state_time_left(&held), 0);
    held.fetched_at = now + 100000; /* the clock has gone back */
    assert_int_equal(pfmt_state_time_left(&held), 0);

    held = (pfmt_state){.max_age = 300, .expires = later, .failed_at = now, .failure = "down"};
    assert_in_range(pfmt_state_time_left(&held), 1, 30000);
    held.max_age = 10;
    assert_true(pfmt_state_time_left(&held) <= 10000);
    held.expires = now / 1000;
    assert_int_equal(pfmt_state_time_left(&held), 0);
}

TEST(a_slow_refresh_does_not_undo_a_faster_one)
{
    const pfmt_follower follower = {here.keyring, .job = &here.job};
    pfmt_state slow;
    pfmt_state_fate fate;
    set_up();
    assert_ok(pfmt_state_read(&slow, &follower, &here.error));
    assert_exits(0, PUBLISH "--key old && pfmt policy show && rm p.pdm");
    assert_ok(pfmt_state_replace(&fate, &slow, &slow, &follower, &here.error));
    assert_int_equal(fate, PFMT_STATE_OVERTAKEN);
    assert_int_equal(current_release(), 2);

    assert_ok(pfmt_policy_unfollow(here.keyring, &here.error));
    assert_ok(pfmt_state_replace(&fate, &slow, &slow, &follower, &here.error));
    assert_false(pfmt_keyring_is_following(here.keyring));
    pfmt_state_release(&slow);
}

TEST(a_lack_of_memory_leaves_a_good_policy)
{
    long point = 0;
    set_up();
    assert_exits(0, PUBLISH "--key old --next-root new.json && " PUBLISH "--key new");
    copy_file("home/following", "before");
    for (bool has_struck = true; has_struck; point++) {
        pfmt_policy *policy;
        calls_left = point;
        const pfmt_status status = pfmt_policy_current(&policy, NULL, NULL, &here.error);
        has_struck = calls_left < 0;
        calls_left = -1;
        if (status == PFMT_OK)
            assert_int_equal(pfmt_policy_describe(policy)->release, 3);
        else
            assert_fails(status, PFMT_ERR_MEMORY, "");
        pfmt_policy_free(policy);
        if (same_content("home/following", "before"))
            continue;
        assert_int_equal(current_release(), 3);
        copy_file("before", "home/following");
    }
    assert_true(point > 20);
}

RUN_CASES(CASE(a_link_counts_only_where_it_was_signed_for),
          CASE(a_signed_policy_that_does_not_parse_is_not_taken),
          CASE(a_hardened_file_with_the_mark_is_no_policy), CASE(when_a_refresh_is_due),
          CASE(a_slow_refresh_does_not_undo_a_faster_one),
          CASE(a_lack_of_memory_leaves_a_good_policy))
