#include "follow/edition.h"

#include "publish/writer/writer.h"

#define POLICY_FILE "policy.json"
#define CHAIN_FILE "handovers.json"
#define MAX_CHAIN_SIZE (4 * PFMT_MIB)

pfmt_status pfmt_edition_read_mark(uint64_t *earlier, const pfmt_manifest *manifest,
                                   pfmt_error *error)
{
    const json_t *mark = json_object_get(manifest->json, PFMT_POLICY_MARK);
    if (!pfmt_manifest_is_policy(manifest))
        return pfmt_fail_hint(error, PFMT_ERR_UNEXPECTED,
                              "name the place that `pfmt policy publish` has written to",
                              "it is a model, and not a published policy");
    if (!manifest->model.release || !manifest->model.expires)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the policy lacks a release or an expiry");
    return pfmt_json_unsigned(earlier, json_object_get(mark, "handovers"), PFMT_MAX_HANDOVERS,
                              "the number of handovers", error);
}

/* Leaves `*out` as it is if there is no such file. */
static pfmt_status read_text(const char **out, pfmt_edition *edition, const char *path,
                             size_t limit, pfmt_error *error)
{
    const pfmt_file_info *file;
    for (size_t index = 0; (file = pfmt_reader_file(edition->reader, index)); index++) {
        if (strcmp(file->path, path) != 0)
            continue;
        if (file->size > limit)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "its %s is larger than %zu MiB", path,
                             limit / PFMT_MIB);
        char *text = pfmt_arena_allocate(&edition->arena, file->size + 1, 1);
        if (!(*out = text))
            return pfmt_fail_memory(error);
        PFMT_TRY(pfmt_reader_read_file(edition->reader, index, 0, text, file->size, error));
        if (strlen(text) != file->size)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "its %s is not text", path);
    }
    return PFMT_OK;
}

static pfmt_status read_files(pfmt_edition *edition, uint64_t earlier, pfmt_error *error)
{
    const char *chain = "[]";
    PFMT_TRY(read_text(&edition->policy, edition, POLICY_FILE, PFMT_MAX_POLICY_SIZE, error));
    PFMT_TRY(
        read_text(&edition->next_root, edition, PFMT_NEXT_ROOT_FILE, PFMT_MAX_POLICY_SIZE, error));
    PFMT_TRY(read_text(&chain, edition, CHAIN_FILE, MAX_CHAIN_SIZE, error));
    PFMT_TRY(pfmt_error_within(error, pfmt_json_parse(&edition->chain, pfmt_bytes_of(chain), error),
                               CHAIN_FILE));
    if (!edition->policy)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it has no " POLICY_FILE);
    if (!json_is_array(edition->chain) || json_array_size(edition->chain) != earlier)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not list the handovers before it");
    return PFMT_OK;
}

/* Only the chain in its payload can show who may sign it, so any signer's payload is read. */
static pfmt_status open_reader(pfmt_edition *edition, pfmt_error *error)
{
    const pfmt_runtime *runtime = &edition->visit.runtime;
    pfmt_reader *refused;
    PFMT_TRY(pfmt_reader_borrow(&refused, &edition->input, NULL, runtime, error));
    char name[] = "";
    pfmt_signer_rules signer = {.identity = pfmt_reader_envelope(refused)->signer, name};
    const pfmt_policy trusting = {&signer, 1, .waived = PFMT_WAIVE_EXPIRY};
    pfmt_reader_free(refused);
    return pfmt_reader_borrow(&edition->reader, &edition->input, &trusting, runtime, error);
}

static pfmt_status read_edition(pfmt_edition *edition, pfmt_error *error)
{
    const pfmt_visit *visit = &edition->visit;
    uint64_t earlier;
    edition->input =
        pfmt_input_of_memory((pfmt_bytes){visit->bytes, visit->size}, visit->place->shown);
    const pfmt_status status = open_reader(edition, error);
    if (status == PFMT_ERR_UNKNOWN_FORMAT)
        return pfmt_fail_hint(error, status, "`pfmt policy publish` makes one from a policy file",
                              "it is not a published policy");
    PFMT_TRY(status);
    PFMT_TRY(pfmt_edition_read_mark(&earlier, pfmt_reader_manifest(edition->reader), error));
    PFMT_TRY(read_files(edition, earlier, error));
    edition->model = pfmt_reader_model(edition->reader);
    edition->position =
        (pfmt_position){earlier + (edition->next_root != NULL), edition->model->release};
    return PFMT_OK;
}

pfmt_status pfmt_edition_open(pfmt_edition *edition, const pfmt_policy_place *place,
                              pfmt_visit_kind kind, pfmt_job *job, pfmt_error *error)
{
    *edition = (pfmt_edition){0};
    PFMT_TRY(pfmt_visit_open(&edition->visit, place, kind, job, error));
    return pfmt_visit_pass_on(&edition->visit, read_edition(edition, error), error);
}

void pfmt_edition_close(pfmt_edition *edition)
{
    json_decref(edition->chain);
    pfmt_arena_release(&edition->arena);
    pfmt_reader_free(edition->reader);
    pfmt_visit_close(&edition->visit);
    *edition = (pfmt_edition){0};
}

static pfmt_status add_text(pfmt_manifest_builder *builder, const char *path, const char *text,
                            pfmt_error *error)
{
    return pfmt_manifest_builder_add_file(builder, path, false,
                                          pfmt_input_of_memory(pfmt_bytes_of(text), path), error);
}

static pfmt_status describe(pfmt_manifest_builder *builder, const pfmt_edition_content *content,
                            const char *chain, pfmt_error *error)
{
    const size_t earlier = json_array_size(content->chain);
    if (earlier + (content->next_root != NULL) > PFMT_MAX_HANDOVERS)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "publish at another place, and follow that",
                              "a root can be handed over at most %d times", PFMT_MAX_HANDOVERS);
    /* The gate is for models. */
    pfmt_gate_free(builder->gate);
    builder->gate = NULL;
    builder->manifest.json = json_pack("{s:{s:i}}", PFMT_POLICY_MARK, "handovers", (int)earlier);
    if (!builder->manifest.json || !chain)
        return pfmt_fail_memory(error);
    if (earlier > 0)
        PFMT_TRY(add_text(builder, CHAIN_FILE, chain, error));
    if (content->next_root)
        PFMT_TRY(add_text(builder, PFMT_NEXT_ROOT_FILE, content->next_root, error));
    return add_text(builder, POLICY_FILE, content->policy, error);
}

pfmt_status pfmt_edition_write(const char *path, const pfmt_edition_content *content,
                               const pfmt_key *key, pfmt_job *job, pfmt_error *error)
{
    const pfmt_write_options options = {sizeof options, content->name, .stamp = &content->stamp};
    char *chain = pfmt_json_format(content->chain, JSON_INDENT(2));
    pfmt_manifest_builder builder;
    pfmt_output output = {0};
    pfmt_status status = pfmt_manifest_builder_start(&builder, path, &options, job, error);
    if (status == PFMT_OK)
        status = pfmt_manifest_builder_set_key(&builder, key, error);
    if (status == PFMT_OK)
        status = describe(&builder, content, chain, error);
    if (status == PFMT_OK)
        status = pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_KEEP_EXISTING, error);
    if (status == PFMT_OK)
        status = pfmt_container_write(&output, &builder, key, job, error);
    pfmt_manifest_builder_release(&builder);
    free(chain);
    return pfmt_output_finish(&output, status, error);
}
