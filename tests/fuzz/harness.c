#include "fuzz/harness.h"

#include "model/infer/classifier.h"

#include <ftw.h>
#include <limits.h>
#include <unistd.h>

#define KEY "spec/vectors/test-key.json"
#define MAX_READ_SIZE (64 * PFMT_KIB)

fuzzing here;

static char folder[] = "/dev/shm/pfmt-fuzz-XXXXXX";

/* Within the stated limits, a small file can ask for gigabytes. It then meets a lack of memory. */
const char *__asan_default_options(void); /* NOLINT: the sanitizer's name */
const char *__asan_default_options(void)  /* NOLINT */
{
    return "allocator_may_return_null=1:max_allocation_size_mb=32:quarantine_size_mb=32";
}

static int remove_entry(const char *path, const struct stat *state, int kind, struct FTW *place)
{
    (void)state, (void)kind;
    return place->level > 0 ? remove(path) : 0;
}

static void empty_folder(void)
{
    REQUIRE(nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS) == 0);
}

static void leave(void)
{
    empty_folder();
    rmdir(folder);
}

int LLVMFuzzerInitialize(int *count, char ***words)
{
    (void)count, (void)words;
    pfmt_keyring *keyring;
    json_t *file = json_load_file(KEY, 0, NULL);
    char *text = json_dumps(file, 0);
    REQUIRE(text && mkdtemp(folder) && atexit(leave) == 0 && setenv("TMPDIR", folder, 1) == 0);
    here.runtime = (pfmt_runtime){sizeof here.runtime, .threads = 1};
    REQUIRE(succeeds(pfmt_job_init(&here.job, &here.runtime, &here.error)));
    REQUIRE(succeeds(pfmt_keyring_open(&keyring, folder, &here.error)));
    REQUIRE(succeeds(pfmt_keyring_lend(keyring, "default", text, &here.error)));
    REQUIRE(succeeds(pfmt_key_load(&here.key, keyring, "default", &here.error)));
    REQUIRE(succeeds(pfmt_policy_from_key(&here.policy, here.key, &here.error)));
    pfmt_keyring_free(keyring);
    json_decref(file);
    free(text);
    return 0;
}

bool succeeds(pfmt_status status)
{
    REQUIRE(status == PFMT_OK || (here.error.status == status && *here.error.message));
    here.error.status = PFMT_OK;
    return status == PFMT_OK;
}

const char *place_of(const char *name)
{
    static char paths[4][PATH_MAX];
    static size_t turn;
    char *path = paths[turn++ % PFMT_COUNT_OF(paths)];
    snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return path;
}

const char *start_with(const char *name, pfmt_bytes content)
{
    const char *path = place_of(name);
    empty_folder();
    REQUIRE(
        succeeds(pfmt_write_file(path, content, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error)));
    return path;
}

void audit(const char *path)
{
    const pfmt_audit_options options = {sizeof options, here.policy, .histograms = true};
    const pfmt_file_report *report;
    const pfmt_finding *finding;
    pfmt_audit *auditor;
    REQUIRE(succeeds(pfmt_audit_new(&auditor, &options, &here.runtime, &here.error)));
    REQUIRE(succeeds(pfmt_audit_add(auditor, path, NULL, &here.error)));
    if (succeeds(pfmt_audit_examine(&report, auditor, 0, NULL, &here.error)))
        for (size_t index = 0; (finding = pfmt_audit_finding(auditor, index)); index++)
            REQUIRE(finding->severity < PFMT_SEVERITY_ERROR ||
                    report->verdict > PFMT_VERDICT_CLEAN);
    pfmt_audit_free(auditor);
}

/* A tensor that is listed lies within its file, so its last elements can be read. */
static void read_tensor(const pfmt_checkpoint *checkpoint, size_t index)
{
    static uint8_t values[MAX_READ_SIZE];
    const pfmt_tensor *tensor = &checkpoint->tensors[index];
    const uint64_t count = pfmt_min(tensor->count, MAX_READ_SIZE / sizeof(double));
    if (pfmt_dtype_bits(tensor->dtype) % 8 == 0)
        REQUIRE(succeeds(pfmt_checkpoint_read(
            checkpoint, index, (pfmt_extent){tensor->count - count, count}, values, &here.error)));
}

static bool read_part(pfmt_model *model, const char *file, pfmt_tensor_selection take)
{
    pfmt_source source;
    const bool is_open =
        succeeds(pfmt_source_open(&source, model, file, take, &here.job, &here.error));
    for (size_t index = 0; is_open && index < source.checkpoint.count; index++)
        read_tensor(&source.checkpoint, index);
    pfmt_source_close(&source);
    return is_open;
}

bool read_and_audit(const char *path)
{
    pfmt_model model;
    const pfmt_model_choice choice = {.takes_everything = true};
    bool is_open = succeeds(pfmt_model_open(&model, path, choice, &here.job, &here.error)) &&
                   succeeds(pfmt_model_require_networks(&model, &here.error));
    if (is_open)
        read_part(&model, model.parts->file, PFMT_TAKE_ALL_WEIGHTS);
    is_open = is_open && read_part(&model, model.parts->file, PFMT_TAKE_STATE_DICT);
    pfmt_model_close(&model);
    audit(path);
    return is_open;
}

void classify(pfmt_reader *reader)
{
    const pfmt_ari_options options = {sizeof options, PFMT_ARI_FULL, .has_seed = true};
    pfmt_classifier *classifier;
    const float *logits;
    if (!succeeds(pfmt_classifier_open(&classifier, reader, &options, &here.error)))
        return;
    if (classifier->class_count &&
        succeeds(pfmt_classifier_pass(classifier, &logits, 0, 0, &here.error)))
        succeeds(pfmt_classifier_pass(classifier, &logits, 1e-4F, 0, &here.error));
    pfmt_classifier_free(classifier);
}
