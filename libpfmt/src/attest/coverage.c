#include "attest/coverage.h"

#include "attest/hashing.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"

#include <stdio.h>

#define CHANGED "was changed after it was signed"
#define REMOVED "was removed after it was signed"

/* A file is hashed again when the next subject has another algorithm, but only this often. */
#define MAX_REHASHES 8

/* The digests that wait to be compared, each with its open file. */
typedef struct {
    pfmt_input inputs[PFMT_MAX_HASH_REQUESTS];
    pfmt_hash_request requests[PFMT_MAX_HASH_REQUESTS];
    const pfmt_signed_digest *digests[PFMT_MAX_HASH_REQUESTS];
    size_t count;
} queue;

typedef struct {
    pfmt_coverage *result;
    const pfmt_statement *statement;
    const pfmt_signed_files *files;
    const pfmt_bundle_options *options;
    pfmt_job *job;
    pfmt_error *error;
    queue *waiting;
    const char *single_file; /* the file that a nameless digest stands for */
    bool is_trial;           /* a mismatch only rules out a guess at that file */
    pfmt_name_map differing;
} comparison;

static pfmt_status report(comparison *self, const char *relative, const char *what)
{
    char message[512];
    if (strcmp(relative, ".") == 0 && self->single_file)
        relative = self->single_file + strlen(self->files->folder);
    if (pfmt_name_map_has(&self->differing, relative))
        return PFMT_OK;
    snprintf(message, sizeof message, "\"%.300s\" %s", relative, what);
    if (!self->is_trial)
        self->files->report(self->files->context, message);
    self->result->mismatch_count += !self->is_trial;
    return pfmt_name_map_add(&self->differing, relative, self->error);
}

static void close_waiting(queue *waiting)
{
    while (waiting->count > 0)
        pfmt_input_close(&waiting->inputs[--waiting->count]);
}

static pfmt_status compare_waiting(comparison *self)
{
    queue *waiting = self->waiting;
    PFMT_TRY(pfmt_hash_all(waiting->requests, waiting->count, self->job, self->error));
    for (size_t index = 0; index < waiting->count; index++) {
        PFMT_TRY(pfmt_input_check_unchanged(&waiting->inputs[index], &waiting->inputs[index].opened,
                                            self->error));
        if (!pfmt_hash_is(waiting->requests[index].hash, waiting->digests[index]->digest))
            PFMT_TRY(report(self, waiting->digests[index]->path, CHANGED));
    }
    close_waiting(waiting);
    return PFMT_OK;
}

static pfmt_status enqueue(comparison *self, const pfmt_signed_digest *digest, const char *name)
{
    queue *waiting = self->waiting;
    pfmt_input *input = &waiting->inputs[waiting->count];
    const pfmt_status status = self->files->open(input, self->files->context, name, self->error);
    if (status == PFMT_ERR_MALFORMED && self->error->flaw == PFMT_FLAW_MISSING_FILE) {
        PFMT_TRY(compare_waiting(self)); /* so that the findings keep the order of the list */
        return report(self, digest->path, REMOVED);
    }
    PFMT_TRY(status);
    const pfmt_extent extent = pfmt_extent_overlap(digest->extent, (pfmt_extent){0, input->size});
    waiting->digests[waiting->count] = digest;
    waiting->requests[waiting->count++] = (pfmt_hash_request){input, extent, digest->algorithm};

    const bool is_last = digest + 1 == self->statement->digests + self->statement->count ||
                         digest[1].extent.offset == 0;
    if (self->statement->has_shards && is_last && pfmt_extent_end(digest->extent) != input->size)
        PFMT_TRY(report(self, digest->path, CHANGED));
    return waiting->count == PFMT_MAX_HASH_REQUESTS ? compare_waiting(self) : PFMT_OK;
}

static pfmt_status compare_listed(comparison *self)
{
    for (const pfmt_signed_digest *digest = self->statement->digests;
         digest < PFMT_END_OF(self->statement->digests, self->statement->count); digest++) {
        char relative[PFMT_MAX_PATH_SIZE + 1];
        const char *name = self->single_file;
        if (!name) {
            PFMT_TRY(pfmt_path_resolve(relative, "", digest->path, self->error));
            name = pfmt_arena_format(&self->result->statement.arena, "%s%s", self->files->folder,
                                     relative);
        }
        PFMT_TRY(name ? enqueue(self, digest, name) : pfmt_fail_memory(self->error));
        if (!self->is_trial)
            PFMT_TRY(pfmt_name_map_add(&self->result->covered, name, self->error));
    }
    return compare_waiting(self);
}

static bool must_be_listed(const comparison *self, const char *name)
{
    const size_t length = strlen(self->files->folder);
    return strncmp(name, self->files->folder, length) == 0 &&
           strcmp(name, self->files->bundle) != 0 &&
           !pfmt_statement_ignores(self->statement, self->options, name + length);
}

/* A statement about artifacts may list many. The file has to be one of them, under any name. */
static pfmt_status find_among_subjects(comparison *self, const char *name)
{
    pfmt_input input;
    pfmt_hash_request request = {&input};
    bool is_found = false;
    PFMT_TRY(self->files->open(&input, self->files->context, name, self->error));
    pfmt_status status = PFMT_OK;
    request.extent.size = input.size;
    for (size_t index = 0, changes = 0;
         status == PFMT_OK && !is_found && index < self->statement->count; index++) {
        const pfmt_signed_digest *digest = &self->statement->digests[index];
        if (request.algorithm != digest->algorithm && changes++ < MAX_REHASHES) {
            request.algorithm = digest->algorithm;
            status = pfmt_hash_all(&request, 1, self->job, self->error);
        }
        is_found =
            request.algorithm == digest->algorithm && pfmt_hash_is(request.hash, digest->digest);
    }
    pfmt_input_close(&input);
    PFMT_TRY(status);
    PFMT_TRY(pfmt_name_map_add(&self->result->covered, name, self->error));
    return is_found ? PFMT_OK
                    : report(self, name + strlen(self->files->folder), "is not what was signed");
}

/* The bundle signs one file without naming it, so this looks for the file that has the signed
 * digest. */
static pfmt_status find_single_file(comparison *self)
{
    const char *name, *likeliest = NULL;
    self->is_trial = true;
    for (size_t index = 0; (name = self->files->name_at(self->files->context, index)); index++) {
        if (!must_be_listed(self, name))
            continue;
        self->single_file = name;
        PFMT_TRY(compare_listed(self));
        if (pfmt_name_map_count(&self->differing) == 0)
            break;
        pfmt_name_map_release(&self->differing);
        likeliest = !likeliest || pfmt_is_model_name(name) ? name : likeliest;
    }
    self->is_trial = false;
    self->single_file = name ? name : likeliest;
    if (!name)
        PFMT_TRY(report(self, ".", likeliest ? CHANGED : REMOVED));
    return self->single_file
               ? pfmt_name_map_add(&self->result->covered, self->single_file, self->error)
               : PFMT_OK;
}

/*
 * macOS' metadata files do not count. The signature of a single file does not cover its folder, so
 * there only a file counts that could be loaded instead of the model.
 */
static pfmt_status check_unlisted(comparison *self, const char *name)
{
    const pfmt_format *format = &pfmt_format_unknown;
    pfmt_input input;
    pfmt_status status = self->files->open(&input, self->files->context, name, self->error);
    const bool is_empty = status == PFMT_OK && input.size == 0;
    if (status == PFMT_OK) {
        status = pfmt_format_sniff(&format, &input, self->job, self->error);
        pfmt_input_close(&input);
    }
    if (status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
        return status;
    const bool is_harmless = pfmt_format_holds_no_weights(format) && !pfmt_is_model_name(name) &&
                             !PFMT_NAME_IS(name, "*.py");
    if ((format == &pfmt_format_sidecar && PFMT_NAME_IS(name, "._*", ".DS_Store")) ||
        (self->single_file && is_harmless) || (self->statement->has_shards && is_empty))
        return PFMT_OK;
    return report(self, name + strlen(self->files->folder), "was added after the model was signed");
}

static pfmt_status compare(comparison *self)
{
    const pfmt_statement *statement = self->statement;
    const char *name, *target = self->files->target;
    const bool is_nameless =
        statement->is_of_model ? strcmp(statement->digests->path, ".") == 0 : statement->count == 1;
    if (target && !statement->is_of_model)
        return find_among_subjects(self, target);
    self->single_file = is_nameless ? target : NULL;
    PFMT_TRY(is_nameless && !target ? find_single_file(self) : compare_listed(self));
    if (target)
        return pfmt_name_map_has(&self->result->covered, target)
                   ? PFMT_OK
                   : report(self, target + strlen(self->files->folder),
                            "is not among the files that were signed");
    for (size_t index = 0; (name = self->files->name_at(self->files->context, index)); index++)
        if (must_be_listed(self, name) && !pfmt_name_map_has(&self->result->covered, name))
            PFMT_TRY(check_unlisted(self, name));
    return PFMT_OK;
}

/* A bundle may leave out the digest that it signs. */
static pfmt_status supply_digest(comparison *self, const pfmt_publishers *publishers)
{
    pfmt_bundle *bundle = &self->result->bundle;
    const X509 *leaf = pfmt_bundle_leaf(bundle);
    pfmt_input input;
    if (!self->files->target)
        return pfmt_fail_hint(self->error, PFMT_ERR_UNSUPPORTED,
                              "name the signed file, and pass this one as --bundle",
                              "it does not say what it signs");
    uint8_t *digest = pfmt_arena_allocate(&bundle->arena, EVP_MAX_MD_SIZE, 1);
    if (!digest)
        return pfmt_fail_memory(self->error);
    PFMT_TRY(self->files->open(&input, self->files->context, self->files->target, self->error));
    bundle->algorithm = pfmt_hash_for_key(leaf                    ? X509_get0_pubkey(leaf)
                                          : publishers->count > 0 ? publishers->items->key
                                                                  : NULL);
    pfmt_hash_request request = {&input, {0, input.size}, bundle->algorithm};
    const pfmt_status status = pfmt_hash_all(&request, 1, self->job, self->error);
    bundle->digest =
        (pfmt_bytes){memcpy(digest, request.hash.bytes, request.hash.size), request.hash.size};
    pfmt_input_close(&input);
    return status;
}

pfmt_status pfmt_coverage_check(pfmt_coverage *coverage, const pfmt_input *bundle,
                                const pfmt_signed_files *files, pfmt_publishers *publishers,
                                const char *place, pfmt_job *job, pfmt_error *error)
{
    comparison self = {coverage, &coverage->statement, files, &publishers->options, job, error};
    *coverage = (pfmt_coverage){0};
    PFMT_TRY(pfmt_bundle_read(&coverage->bundle, bundle, error));
    if (!coverage->bundle.has_envelope && !coverage->bundle.algorithm)
        PFMT_TRY(supply_digest(&self, publishers));
    PFMT_TRY(
        pfmt_bundle_find_signer(&coverage->signer, &coverage->bundle, publishers, place, error));
    PFMT_TRY(pfmt_statement_read(&coverage->statement, &coverage->bundle, error));
    self.waiting = calloc(1, sizeof *self.waiting);
    if (!self.waiting)
        return pfmt_fail_memory(error);
    const pfmt_status status = compare(&self);
    close_waiting(self.waiting);
    free(self.waiting);
    pfmt_name_map_release(&self.differing);
    return status;
}

void pfmt_coverage_release(pfmt_coverage *coverage)
{
    pfmt_name_map_release(&coverage->covered);
    pfmt_statement_release(&coverage->statement);
    pfmt_bundle_release(&coverage->bundle);
}
