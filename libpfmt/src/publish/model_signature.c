#include "publish/model_signature.h"

#include "core/base/path.h"
#include "core/base/sha256.h"
#include "model/source/tree.h"

typedef struct {
    pfmt_tree tree;
    pfmt_digest *digests;
    pfmt_job *job;
} model_signer;

static pfmt_status hash_file(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    model_signer *self = context;
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, &self->tree.files[index], error));
    const pfmt_status status = pfmt_sha256_input(&self->digests[index], &input,
                                                 (pfmt_extent){0, input.size}, self->job, error);
    pfmt_input_close(&input);
    return status;
}

static bool is_ignored(const char *name)
{
    const pfmt_bytes top = {(const uint8_t *)name, strcspn(name, "/")};
    for (size_t index = 0; pfmt_dsse_ignored(index); index++)
        if (pfmt_bytes_equal(top, pfmt_dsse_ignored(index)))
            return true;
    return false;
}

/* The model's digest is the SHA-256 of its files' digests, concatenated in list order. */
static pfmt_status make_statement(json_t **out, model_signer *self, const char *model_name,
                                  pfmt_error *error)
{
    json_t *resources = json_array(), *ignored = json_array();
    pfmt_digest root = {0};
    pfmt_status status = PFMT_OK;
    size_t count = 0;
    for (size_t index = 0; status == PFMT_OK && index < self->tree.file_count; index++) {
        const char *name = self->tree.files[index].name;
        if (is_ignored(name))
            continue;
        self->digests[count] = self->digests[index];
        status = pfmt_json_append(
            resources,
            json_pack("{s:s, s:s, s:o}", "name", name, "algorithm", "sha256", "digest",
                      pfmt_json_hex(self->digests[count++].bytes, sizeof root)),
            error);
    }
    if (status == PFMT_OK && count == 0)
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "unpack it without signing",
                                "it holds no file that a signature could cover");
    for (size_t index = 0; status == PFMT_OK && pfmt_dsse_ignored(index); index++)
        status = pfmt_json_append(ignored, json_string(pfmt_dsse_ignored(index)), error);
    if (status == PFMT_OK)
        status = pfmt_sha256_bytes(&root, (pfmt_bytes){self->digests->bytes, count * sizeof root},
                                   error);
    *out = json_pack("{s:s, s:[{s:s, s:{s:o}}], s:s, s:{s:{s:s, s:s, s:b, s:o}, s:o}}", "_type",
                     "https://in-toto.io/Statement/v1", "subject", "name", model_name, "digest",
                     "sha256", pfmt_json_hex(root.bytes, sizeof root), "predicateType",
                     PFMT_MODEL_PREDICATE, "predicate", "serialization", "method", "files",
                     "hash_type", "sha256", "allow_symlinks", false, "ignore_paths", ignored,
                     "resources", resources);
    return status != PFMT_OK || *out ? status : pfmt_fail_memory(error);
}

static pfmt_status hash_all(model_signer *self, const char *folder, pfmt_error *error)
{
    uint64_t size = 0;
    PFMT_TRY(
        pfmt_tree_read(&self->tree, folder, (pfmt_tree_filter){PFMT_TREE_ALL}, self->job, error));
    if (pfmt_tree_find(&self->tree, PFMT_MODEL_SIGNATURE))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "unpack it without signing",
                              "it holds a " PFMT_MODEL_SIGNATURE " already");
    for (size_t index = 0; index < self->tree.file_count; index++)
        size += (uint64_t)self->tree.files[index].state.st_size;
    self->digests = pfmt_allocate(self->tree.file_count, sizeof *self->digests);
    pfmt_job_begin_stage(self->job, "hashing", size);
    return self->digests ? pfmt_job_run(self->job, hash_file, self, self->tree.file_count, 0, error)
                         : pfmt_fail_memory(error);
}

pfmt_status pfmt_model_signature_write(const pfmt_staging *staging, const char *model_name,
                                       pfmt_ecdsa_key *key, pfmt_job *job, pfmt_error *error)
{
    model_signer self = {.job = job};
    json_t *statement = NULL, *bundle = NULL;
    pfmt_status status = hash_all(&self, staging->hidden, error);
    if (status == PFMT_OK)
        status = make_statement(&statement, &self, model_name, error);
    if (status == PFMT_OK)
        status = pfmt_dsse_sign(&bundle, statement, key, error);
    char *text = pfmt_json_format(bundle, JSON_COMPACT),
         *path = pfmt_path_join(staging->hidden, PFMT_MODEL_SIGNATURE);
    if (status == PFMT_OK)
        status = text && path ? pfmt_write_file(path, pfmt_bytes_of(text), PFMT_MODE_FILE,
                                                PFMT_KEEP_EXISTING, error)
                              : pfmt_fail_memory(error);
    if (status == PFMT_OK && staging->merges)
        pfmt_job_notice(job,
                        PFMT_MODEL_SIGNATURE
                        " covers only the unpacked files, so any others in %s will fail it",
                        staging->destination);
    free(path);
    free(text);
    json_decref(bundle);
    json_decref(statement);
    free(self.digests);
    pfmt_tree_release(&self.tree);
    return status;
}
