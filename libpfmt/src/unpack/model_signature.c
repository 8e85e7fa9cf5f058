#include "unpack/model_signature.h"

#include "core/base/path.h"
#include "unpack/record.h"

typedef struct {
    const char *name; /* comes first, for pfmt_path_compare */
    const char *folder;
} signed_file;

typedef struct {
    signed_file *files;
    size_t file_count;
    pfmt_digest *digests;
    pfmt_job *job;
} model_signer;

static pfmt_status hash_file(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    model_signer *self = context;
    char *path = pfmt_path_join(self->files[index].folder, self->files[index].name);
    const pfmt_status status = path
                                   ? pfmt_digest_file(&self->digests[index], path, self->job, error)
                                   : pfmt_fail_memory(error);
    free(path);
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
    size_t count = 0;
    for (size_t index = 0; index < self->file_count; index++) {
        const char *name = self->files[index].name;
        if (is_ignored(name))
            continue;
        self->digests[count] = self->digests[index];
        pfmt_json_push(&resources,
                       json_pack("{s:s, s:s, s:o}", "name", name, "algorithm", "sha256", "digest",
                                 pfmt_json_hex(self->digests[count++].bytes, sizeof root)));
    }
    for (size_t index = 0; pfmt_dsse_ignored(index); index++)
        pfmt_json_push(&ignored, json_string(pfmt_dsse_ignored(index)));
    const pfmt_status status =
        count > 0 ? pfmt_sha256_bytes(
                        &root, (pfmt_bytes){self->digests->bytes, count * sizeof root}, error)
                  : pfmt_fail_hint(error, PFMT_ERR_USAGE, "unpack it without signing",
                                   "it holds no file that a signature could cover");
    *out = json_pack("{s:s, s:[{s:s, s:{s:o}}], s:s, s:{s:{s:s, s:s, s:b, s:o}, s:o}}", "_type",
                     "https://in-toto.io/Statement/v1", "subject", "name", model_name, "digest",
                     "sha256", pfmt_json_hex(root.bytes, sizeof root), "predicateType",
                     PFMT_MODEL_PREDICATE, "predicate", "serialization", "method", "files",
                     "hash_type", "sha256", "allow_symlinks", false, "ignore_paths", ignored,
                     "resources", resources);
    return status != PFMT_OK || *out ? status : pfmt_fail_memory(error);
}

static pfmt_status hash_all(model_signer *self, const pfmt_staging *staging,
                            const pfmt_folder_plan *plan, const bool *is_there, pfmt_error *error)
{
    uint64_t size = 0;
    self->files = pfmt_allocate(plan->file_count, sizeof *self->files);
    self->digests = pfmt_allocate(plan->file_count, sizeof *self->digests);
    if (!self->files || !self->digests)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < plan->file_count; index++) {
        const pfmt_planned_file *file = &plan->files[index];
        if (strcmp(file->path, PFMT_MODEL_SIGNATURE) == 0)
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "unpack it without signing",
                                  "it holds a " PFMT_MODEL_SIGNATURE " already");
        self->files[self->file_count++] =
            (signed_file){file->path, is_there[index] ? staging->destination : staging->hidden};
        size += file->size;
    }
    qsort(self->files, self->file_count, sizeof *self->files, pfmt_path_compare);
    pfmt_job_begin_stage(self->job, "hashing", size);
    return pfmt_job_run(self->job, hash_file, self, self->file_count, 0, error);
}

static bool have_same(const json_t *left, const json_t *right, const char *member,
                      const char *inner)
{
    return json_equal(json_object_get(json_object_get(left, member), inner),
                      json_object_get(json_object_get(right, member), inner));
}

/* ECDSA never signs alike twice, so what an earlier run wrote is known by its statement and its
 * key. */
static pfmt_status allow_renewal(pfmt_staging *staging, const json_t *bundle, pfmt_error *error)
{
    char *path;
    PFMT_TRY(pfmt_staging_find(&path, staging, PFMT_MODEL_SIGNATURE, error));
    json_t *earlier = path ? json_load_file(path, 0, NULL) : NULL;
    if (have_same(earlier, bundle, "dsseEnvelope", "payload") &&
        have_same(earlier, bundle, "verificationMaterial", "publicKey"))
        staging->renewed = PFMT_MODEL_SIGNATURE;
    json_decref(earlier);
    free(path);
    return PFMT_OK;
}

pfmt_status pfmt_model_signature_write(pfmt_staging *staging, const pfmt_folder_plan *plan,
                                       const bool *is_there, const char *model_name,
                                       pfmt_ecdsa_key *key, pfmt_job *job, pfmt_error *error)
{
    model_signer self = {.job = job};
    json_t *statement = NULL, *bundle = NULL;
    pfmt_status status = hash_all(&self, staging, plan, is_there, error);
    if (status == PFMT_OK)
        status = make_statement(&statement, &self, model_name, error);
    if (status == PFMT_OK)
        status = pfmt_dsse_sign(&bundle, statement, key, error);
    if (status == PFMT_OK)
        status = allow_renewal(staging, bundle, error);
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
    free(self.files);
    return status;
}
