/* The reader gives every conformance vector its stated verdict. */
#include "core/trust/sidecar.h"
#include "support/digests.h"
#include "support/program.h"

static const char *path_in(const char *folder, const json_t *entry, const char *member)
{
    return text_of("%s/%s", folder, json_string_value(json_object_get(entry, member)));
}

static void assert_digest(json_t *found, const json_t *entry, const char *member)
{
    assert_true(json_equal(found, json_object_get(entry, member)));
    json_decref(found);
}

static void check_unpacked(const char *path, json_t *digests)
{
    const char *name;
    json_t *digest;
    assert_exits(0, "rm -rf files");
    assert_ok(unpack(path, "files", NULL));
    json_object_foreach (digests, name, digest)
        assert_digest(file_digest(text_of("files/%s", name)), digests, name);
}

/* Vectors that differ only in their attestations share one file. */
static const char *place_vector(const char *folder, const json_t *entry)
{
    if (!json_object_get(entry, "attestations"))
        return path_in(folder, entry, "file");
    const char *lines = json_string_value(json_object_get(entry, "attestations"));
    const char *path = text_of("%.*s", (int)(strlen(lines) - strlen(PFMT_SIDECAR_SUFFIX)), lines);
    copy_file(path_in(folder, entry, "file"), path);
    copy_file(path_in(folder, entry, "attestations"), lines);
    return path;
}

/* Returns whether the vector is refused. */
static bool check_vector(const char *folder, const json_t *entry)
{
    pfmt_damage damage;
    const char *path = place_vector(folder, entry);
    const char *stated = json_string_value(json_object_get(entry, "verdict"));
    const bool fails_on_reading = json_is_true(json_object_get(entry, "on_reading"));
    pfmt_status status = verify(path, &damage);
    if (fails_on_reading) {
        assert_ok(status);
        status = unpack(path, "out", NULL);
    }
    const char *found = status != PFMT_OK ? pfmt_status_name(status)
                        : damage.found    ? "repairable"
                                          : "intact";
    if (strcmp(found, stated) != 0)
        fail_msg("%s is %s, not %s: %s", path, found, stated, status ? here.error.message : "");

    if (status != PFMT_OK) {
        if (!fails_on_reading && pfmt_ends_with(path, ".pdm"))
            assert_fails(repair(path, "out"), status, "");
        assert_fails(unpack(path, "out", NULL), status, "");
        assert_false(exists("out"));
    } else if (damage.found && !pfmt_ends_with(path, ".pdm")) {
        assert_exits(0, text_of("rm -rf sealed && cp -R '%s' sealed", path));
        assert_ok(repair("sealed", NULL));
        assert_exits(0, text_of("diff -r sealed '%s'", path_in(folder, entry, "published")));
    } else if (damage.found) {
        assert_ok(repair(path, "mended"));
        assert_true(same_content("mended", path_in(folder, entry, "published")));
        assert_int_equal(remove("mended"), 0);
    } else {
        assert_digest(content_digest(path), entry, "content");
    }
    if (json_object_get(entry, "canonical"))
        assert_digest(canonical_digest(path), entry, "canonical");
    if (json_object_get(entry, "unpacked"))
        check_unpacked(path, json_object_get(entry, "unpacked"));
    return status != PFMT_OK;
}

static void check_vectors(const char *folder)
{
    json_t *index = json_load_file(text_of("%s/index.json", folder), 0, NULL);
    pfmt_policy_free(here.policy);
    assert_ok(pfmt_policy_load(&here.policy, text_of("%s/policy.json", folder), &here.error));
    size_t refused = 0;
    for (size_t at = 0; at < json_array_size(index); at++)
        refused += check_vector(folder, json_array_get(index, at));
    assert_true(2 * refused > json_array_size(index));
    json_decref(index);
}

TEST(the_published_vectors_get_their_verdicts)
{
    check_vectors(repository_path("spec/vectors"));
    check_vectors(repository_path("spec/vectors/releases"));
    check_vectors(repository_path("spec/vectors/seals"));
}

/* The files themselves are not compared, because another version of zstd compresses otherwise. */
static void check_fresh(const char *fresh, const char *published)
{
    assert_true(same_content(text_of("%s/index.json", fresh), text_of("%s/index.json", published)));
    assert_string_equal(list_folder(fresh), list_folder(published));
    check_vectors(fresh);
}

TEST(the_generator_still_makes_those_vectors)
{
    assert_exits(0, "\"${PFMT%/*}/generate-vectors\" fresh");
    check_fresh("fresh", repository_path("spec/vectors"));
    check_fresh("fresh/releases", repository_path("spec/vectors/releases"));
    check_fresh("fresh/seals", repository_path("spec/vectors/seals"));
}

RUN_CASES(CASE(the_published_vectors_get_their_verdicts),
          CASE(the_generator_still_makes_those_vectors))
