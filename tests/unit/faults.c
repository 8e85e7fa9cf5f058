/*
 * Each allocation and each write of a job fails in turn. The job must then fail and leave nothing,
 * or else give its usual result. Under ASan, it must not leak either. What other libraries allocate
 * is not covered.
 */
#include "core/base/os.h"
#include "core/base/path.h"
#include "model/formats/arrays/numpy.h"
#include "support/onnx.h"
#include "support/program.h"

#include <pfmt/trace.h>

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

typedef enum {
    NOTHING,
    ALLOCATION,
    WRITE,
    FLUSH_OF_ALL,
} fault;

static fault armed;
static long calls_left;
static bool is_deadly; /* the process is killed in place of the failure */

static bool strikes(fault kind)
{
    if (kind != armed || calls_left-- != 0)
        return false;
    if (is_deadly)
        raise(SIGKILL);
    errno = kind == ALLOCATION ? ENOMEM : ENOSPC;
    return true;
}

/* The build finds these lines, and has the linker send the library's calls here. */
/* NOLINTBEGIN: the linker's names */
#define FALLIBLE(type, name, kind, failure, parameters, arguments) \
    type __real_##name parameters;                                 \
    type __wrap_##name parameters;                                 \
    type __wrap_##name parameters                                  \
    {                                                              \
        return strikes(kind) ? failure : __real_##name arguments;  \
    }

/* clang-format off */
FALLIBLE(void *, malloc, ALLOCATION, NULL, (size_t size), (size))
FALLIBLE(void *, calloc, ALLOCATION, NULL, (size_t count, size_t size), (count, size))
FALLIBLE(void *, realloc, ALLOCATION, NULL, (void *old, size_t size), (old, size))
FALLIBLE(void *, reallocarray, ALLOCATION, NULL, (void *old, size_t count, size_t size), (old, count, size))
FALLIBLE(int, posix_memalign, ALLOCATION, ENOMEM, (void **out, size_t unit, size_t size), (out, unit, size))
FALLIBLE(char *, strdup, ALLOCATION, NULL, (const char *text), (text))
FALLIBLE(char *, strndup, ALLOCATION, NULL, (const char *text, size_t size), (text, size))
FALLIBLE(void *, sodium_malloc, ALLOCATION, NULL, (size_t size), (size))
FALLIBLE(ssize_t, pwrite, WRITE, -1, (int file, const void *bytes, size_t size, off_t at), (file, bytes, size, at))
FALLIBLE(int, fsync, WRITE, -1, (int file), (file))
FALLIBLE(int, syncfs, FLUSH_OF_ALL, -1, (int file), (file))
FALLIBLE(int, mkdir, WRITE, -1, (const char *path, mode_t mode), (path, mode))
FALLIBLE(int, rename, WRITE, -1, (const char *from, const char *to), (from, to))
FALLIBLE(int, link, WRITE, -1, (const char *from, const char *to), (from, to))
FALLIBLE(int, linkat, WRITE, -1, (int a, const char *from, int b, const char *to, int flags), (a, from, b, to, flags))
/* clang-format on */
/* NOLINTEND */

/* A job writes the file "out", or the folder "out" with the file `result`. */
typedef pfmt_status job(void);

static pfmt_status run_with(job *run, fault kind, long point)
{
    armed = kind;
    calls_left = point;
    const pfmt_status status = run();
    armed = NOTHING;
    return status;
}

static void remove_output(const char *result)
{
    assert_int_equal(unlink(result), 0);
    assert_true(strcmp(result, "out") == 0 || rmdir("out") == 0);
}

static void fail_each(job *run, fault kind, const char *result)
{
    assert_ok(run());
    copy_file(result, "usual");
    remove_output(result);
    const char *names = list_folder(".");
    long point = 0, failures = 0;
    do {
        const pfmt_status status = run_with(run, kind, point++);
        if (status == PFMT_OK && !same_content(result, "usual"))
            fail_msg("the result changes when call %ld fails", point);
        if (status == PFMT_OK)
            remove_output(result);
        else
            assert_fails(status, kind == WRITE ? PFMT_ERR_IO : PFMT_ERR_MEMORY, "");
        failures += status != PFMT_OK;
        assert_string_equal(list_folder("."), names);
    } while (calls_left < 0);
    assert_true(failures > 0);
}

static void fail_all(job *run, const char *result)
{
    here.runtime.threads = 1;
    for (fault kind = ALLOCATION; kind <= WRITE; kind++)
        fail_each(run, kind, result);
}

static pfmt_status harden_source(void)
{
    return harden("m.onnx", "out", (pfmt_harden_options){0});
}

static pfmt_status pack_source(void)
{
    return pack("folder", "out");
}

static pfmt_status repair_file(void)
{
    return repair("bad.pdm", "out");
}

static pfmt_status unpack_file(void)
{
    return unpack("bad.pdm", "out", here.key);
}

static pfmt_status rekey_file(void)
{
    return rekey("good.pdm", "out", "eu-1");
}

static void prepare(void)
{
    onnx_save(onnx_new(), "m.onnx");
    assert_ok(harden("m.onnx", "good.pdm", (pfmt_harden_options){0}));
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-3});
}

static void prepare_folder(void)
{
    model *small = model_new();
    model_add(small, "a.weight", PFMT_F32, "8 8");
    model_add(small, "a.bias", PFMT_F16, "8");
    assert_exits(0, "mkdir -p folder/empty && echo {} >folder/config.json");
    model_save(small, "folder/model.safetensors");
}

static pfmt_status harden_folder(void)
{
    return harden("folder", "out", (pfmt_harden_options){.no_kcr = true});
}

TEST(writing)
{
    prepare();
    prepare_folder();
    fail_all(pack_source, "out");
    fail_all(harden_source, "out");
    fail_all(harden_folder, "out");
    fail_all(rekey_file, "out");
}

static pfmt_status harden_pipeline(void)
{
    return harden("pipeline", "out", (pfmt_harden_options){.no_kcr = true});
}

static pfmt_status diff_pipelines(void)
{
    pfmt_diff *diff;
    const pfmt_status status =
        pfmt_diff_run(&diff, "pipeline", "other.pdm", NULL, &here.runtime, &here.error);
    assert_true(status != PFMT_OK ||
                (pfmt_diff_kind(diff) == PFMT_CHANGE_SPARSE && pfmt_diff_content_change(diff, 1)));
    pfmt_diff_free(diff);
    return status;
}

TEST(no_part_of_a_model_is_missed_for_lack_of_memory)
{
    prepare();
    prepare_folder();
    assert_exits(0, "mkdir -p pipeline/b && mv folder pipeline/a && cp m.onnx pipeline/b && "
                    "cp pipeline/a/model.safetensors pipeline/adapter_model.safetensors");
    write_text("pipeline/model_index.json",
               "{\"a\": [\"diffusers\", \"A\"], \"b\": [\"diffusers\", \"B\"]}");
    fail_all(harden_pipeline, "out");

    assert_ok(harden("pipeline", "other.pdm",
                     (pfmt_harden_options){.no_kcr = true, .bits = PFMT_BITS_KEEP}));
    write_text("pipeline/notes.txt", "added");
    assert_exits(0, "sed -i 's/}$/, \"added\": 1}/' pipeline/model_index.json");
    flip_bits("pipeline/adapter_model.safetensors",
              read_file("pipeline/a/model.safetensors").size - 40, 1);
    long point = 0;
    do {
        const pfmt_status status = run_with(diff_pipelines, ALLOCATION, point++);
        assert_true(status == PFMT_OK || status == PFMT_ERR_MEMORY);
    } while (calls_left < 0);
    assert_true(point > 50);
}

TEST(repairing_and_unpacking)
{
    prepare();
    fail_all(repair_file, "out");
    fail_all(unpack_file, "out/m.onnx");
}

static pfmt_status repair_in_place(void)
{
    return repair("out", NULL);
}

static pfmt_status unpack_again(void)
{
    return unpack("packed.pdm", "again", NULL);
}

TEST(many_files_are_flushed_together_before_they_get_their_names)
{
    const long file_count = 100, never = 1000000;
    const int folder = open(".", O_RDONLY | O_CLOEXEC);
    const bool can_flush_all = pfmt_os_can_flush_all(folder);
    close(folder);
    if (!can_flush_all)
        skip();
    assert_exits(0, "mkdir many && for n in $(seq 100); do echo $n >many/$n; done");
    assert_ok(pack("many", "packed.pdm"));
    assert_fails(run_with(unpack_again, FLUSH_OF_ALL, 0), PFMT_ERR_IO, "cannot write");
    assert_exits(0, "test ! -e again");

    /* Each file takes one write, and no flush or link of its own. */
    assert_ok(run_with(unpack_again, WRITE, never));
    assert_in_range(never - calls_left, file_count, file_count + 10);
    assert_exits(0, "diff -r many again");
}

/* Whatever fails, "out" is the old file or the new one, and nothing else is left behind. */
static void fail_each_replacement(job *run, const char *setup, const char *check)
{
    here.runtime.threads = 1;
    for (fault kind = ALLOCATION; kind <= WRITE; kind++) {
        long point = 0;
        do {
            assert_exits(0, setup);
            const pfmt_status status = run_with(run, kind, point++);
            if (status != PFMT_OK)
                assert_fails(status, kind == WRITE ? PFMT_ERR_IO : PFMT_ERR_MEMORY, "");
            assert_true(same_content("out", "good.pdm") ||
                        (status != PFMT_OK && same_content("out", "bad.pdm")));
            assert_null(strstr(list_folder("."), ".pfmt-"));
            if (status == PFMT_OK)
                assert_exits(0, check);
        } while (calls_left < 0);
        assert_true(point > 3);
    }
}

static pfmt_status sync_folder(void)
{
    pfmt_reader *reader;
    PFMT_TRY(pfmt_reader_open(&reader, "v2.pdm", here.policy, &here.runtime, &here.error));
    const pfmt_unpack_options options = {sizeof options, .sync = true};
    const pfmt_status status = pfmt_unpack(reader, "synced", &options, &here.error);
    pfmt_reader_free(reader);
    return status;
}

TEST(a_sync_that_fails_is_finished_by_the_next)
{
    here.runtime.threads = 1;
    assert_exits(0, "mkdir -p v1/sub v2 && echo 1 | tee v1/a v1/sub/b && echo 2 | tee v2/a v2/c && "
                    "pfmt pack v1 -o v1.pdm --name m && pfmt pack v2 -o v2.pdm --name m");
    for (fault kind = ALLOCATION; kind <= WRITE; kind++) {
        long point = 0;
        do {
            pfmt_path_remove_tree("synced");
            assert_ok(unpack("v1.pdm", "synced", NULL));
            const pfmt_status status = run_with(sync_folder, kind, point++);
            if (status != PFMT_OK) {
                assert_fails(status, kind == WRITE ? PFMT_ERR_IO : PFMT_ERR_MEMORY, "");
                assert_true(access("synced/sub", F_OK) != 0 || access("synced/c", F_OK) != 0);
                assert_ok(sync_folder());
            }
            assert_string_equal(list_folder("synced"), list_folder("v2"));
            assert_true(same_content("synced/a", "v2/a"));
        } while (calls_left < 0);
    }
}

TEST(replacing_what_is_there)
{
    prepare();
    prepare_folder();
    assert_ok(pack("folder", "packed.pdm"));
    fail_each_replacement(repair_file, "cp bad.pdm out", "true");
    fail_each_replacement(unpack_again, "rm -rf again && mkdir again && cp folder/*.json again",
                          "diff -r folder again");
    fail_each_replacement(repair_in_place, "rm out && cp bad.pdm out && ln -f out link",
                          "test out -ef link");
}

static pfmt_status calibrate_file(void)
{
    pfmt_reader *reader = NULL;
    pfmt_samples *samples = NULL;
    pfmt_status status = pfmt_samples_open(&samples, "x.npy", &here.runtime, &here.error);
    if (status == PFMT_OK)
        status = pfmt_reader_open(&reader, "good.pdm", here.policy, &here.runtime, &here.error);
    if (status == PFMT_OK)
        status = pfmt_calibrate(reader, samples, "out", here.key, NULL, &here.error);
    pfmt_reader_free(reader);
    pfmt_samples_free(samples);
    return status;
}

TEST(running_a_model)
{
    const size_t shape[] = {20, 4, 2, 2};
    float values[20 * 4 * 2 * 2];
    for (size_t index = 0; index < PFMT_COUNT_OF(values); index++)
        values[index] = random_float();
    prepare();
    assert_ok(pfmt_npy_write_as("x.npy", values, shape, PFMT_COUNT_OF(shape), pfmt_npy_kind(false),
                                &here.error));
    fail_all(calibrate_file, "out");
}

static pfmt_status harden_classifier(void)
{
    const pfmt_image_options images = {sizeof images, .labels = "labels.txt"};
    return harden("classifier", "out", (pfmt_harden_options){.no_kcr = true, .images = &images});
}

TEST(no_label_or_image_setting_is_missed_for_lack_of_memory)
{
    prepare();
    assert_exits(0, "mkdir classifier && cp m.onnx classifier");
    write_text("classifier/config.json",
               "{\"pretrained_cfg\": {\"input_size\": [3, 8, 8], \"mean\": 0.5, \"std\": [1]}}");
    write_text("labels.txt", "label\na\nb\nc\n");
    fail_all(harden_classifier, "out");
}

static const char *traced_from;

static pfmt_status trace_leak(void)
{
    const pfmt_trace_options options = {sizeof options, .deployment_file = "ids"};
    pfmt_trace *trace;
    const pfmt_status status =
        pfmt_trace_run(&trace, "leak", traced_from, here.key, &options, &here.runtime, &here.error);
    assert_true(status != PFMT_OK || pfmt_trace_describe(trace)->match_count == 1);
    pfmt_trace_free(trace);
    return status;
}

/* Scoring allocates for each of 256 decoys, so only every 23rd allocation is failed. */
TEST(a_trace_never_misses_a_leak_for_lack_of_memory)
{
    static const char *const originals[] = {"llama", "m.pdm"};
    assert_exits(0, "mkdir llama && echo 'a,\"é u\"' >ids");
    model_save(model_llama(), "llama/model.safetensors");
    write_text("llama/config.json", LLAMA_CONFIG);
    assert_exits(0, "pfmt harden llama -o m.pdm && pfmt harden llama --move-hidden --deployment 'é "
                    "u' -o eu.pdm && pfmt unpack eu.pdm -o leak");
    here.runtime.threads = 1;
    for (size_t index = 0; index < PFMT_COUNT_OF(originals); index++) {
        long point = 0;
        traced_from = originals[index];
        assert_ok(trace_leak());
        do {
            const pfmt_status status = run_with(trace_leak, ALLOCATION, point += 23);
            assert_true(status == PFMT_OK || status == PFMT_ERR_MEMORY);
        } while (calls_left < 0);
        assert_true(point > 500);
    }
}

static pfmt_status rotate_key(void)
{
    pfmt_key *key;
    const pfmt_status status = pfmt_key_rotate(&key, here.keyring, "default", &here.error);
    pfmt_key_free(key);
    return status;
}

TEST(a_key_is_changed_whole_or_not_at_all)
{
    for (fault kind = ALLOCATION; kind <= WRITE; kind++) {
        long point = 0;
        do {
            const uint32_t version = pfmt_key_describe(here.key)->version;
            const bool is_done = run_with(rotate_key, kind, point++) == PFMT_OK;
            workspace_reload();
            assert_int_equal(pfmt_key_describe(here.key)->version, version + is_done);
        } while (calls_left < 0);
        assert_true(point > 3);
    }
}

static const char *audited;
static pfmt_verdict verdict;

static pfmt_status audit_file(void)
{
    const pfmt_file_report *report;
    pfmt_audit *audit;
    pfmt_status status = pfmt_audit_new(&audit, NULL, &here.runtime, &here.error);
    if (status == PFMT_OK)
        status = pfmt_audit_add(audit, audited, NULL, &here.error);
    if (status == PFMT_OK)
        status = pfmt_audit_examine(&report, audit, 0, NULL, &here.error);
    verdict = status == PFMT_OK ? report->verdict : PFMT_VERDICT_ERROR;
    pfmt_audit_free(audit);
    return status;
}

TEST(an_audit_never_passes_a_bad_file_for_lack_of_memory)
{
    static const char *const paths[] = {"nan.safetensors", "import.pkl",  "bad.pdm",
                                        "all.tar",         "MLmodel",     "config.cfg",
                                        "a.yaml",          "config.json", "graph.pb"};
    model *broken = model_new();
    ((float *)model_add(broken, "a.weight", PFMT_F32, "8 8"))[3] = NAN;
    model_save(broken, "nan.safetensors");
    write_text("import.pkl", "cunlisted\nname\n(tR.");
    assert_exits(0, "tar -czf all.tar import.pkl");
    write_text("MLmodel", "flavors: {sklearn: {pickled_model: import.pkl, code: own}}");
    assert_int_equal(
        symlink(repository_path("tests/formats/tensorflow-cases/dangerous-operator/mapped.pb"),
                "graph.pb"),
        0);
    write_text("config.cfg", "[nlp]\nsource = own\n");
    write_text("a.yaml", "a: &a {path: os.getcwd}\nb: {<<: *a, _target_: hydra.utils.get_method}");
    write_text("config.json", "{\"configuration_files\": [\"import.pkl\"]}");
    prepare();
    here.runtime.threads = 1;
    for (size_t index = 0; index < PFMT_COUNT_OF(paths); index++) {
        long point = 0;
        audited = paths[index];
        do {
            run_with(audit_file, ALLOCATION, point++);
            assert_true(verdict > PFMT_VERDICT_CLEAN);
        } while (calls_left < 0);
        assert_true(point > 10);
    }
}

static pfmt_status pull_file(void)
{
    pfmt_transfer *transfer;
    const pfmt_status status =
        pfmt_pull(&transfer, "oci:layout:1", "out", here.policy, NULL, &here.runtime, &here.error);
    pfmt_transfer_free(transfer);
    return status;
}

static pfmt_status promote_file(void)
{
    pfmt_promotion *promotion;
    const pfmt_status status = pfmt_promote(&promotion, "oci:layout:1", "out", here.policy, NULL,
                                            &here.runtime, &here.error);
    pfmt_promotion_free(promotion);
    return status;
}

static pfmt_status list_layout(void)
{
    pfmt_catalog *catalog;
    PFMT_TRY(
        pfmt_catalog_read(&catalog, "oci:layout", here.policy, NULL, &here.runtime, &here.error));
    const pfmt_catalog_entry *entry = pfmt_catalog_entry_at(catalog, 0);
    const pfmt_status status =
        entry->error ? pfmt_error_pass_on(&here.error, entry->error->status, entry->error)
                     : pfmt_write_file("out", pfmt_bytes_of(entry->description), PFMT_MODE_FILE,
                                       PFMT_KEEP_EXISTING, &here.error);
    pfmt_catalog_free(catalog);
    return status;
}

static pfmt_status report_on_files(void)
{
    pfmt_report *report;
    PFMT_TRY(pfmt_report_new(&report, NULL, &here.error));
    pfmt_status status =
        pfmt_report_add_verification(report,
                                     &(pfmt_open_options){sizeof(pfmt_open_options), "bad.pdm",
                                                          .policy = here.policy, &here.runtime},
                                     &here.error);
    /* A file that could not be verified for lack of memory is an entry, and no failure. */
    const pfmt_report_entry *entry = pfmt_report_entry_at(report, 0);
    if (status == PFMT_OK && entry->error)
        status = pfmt_error_pass_on(&here.error, entry->error->status, entry->error);
    if (status == PFMT_OK)
        status = pfmt_report_save(report, PFMT_REPORT_JSON, "out", &here.error);
    pfmt_report_free(report);
    return status;
}

TEST(pulling_and_reporting)
{
    prepare();
    assert_exits(0, "pfmt push good.pdm oci:layout:1");
    fail_all(pull_file, "out");
    fail_all(promote_file, "out");
    fail_all(list_layout, "out");
    fail_all(report_on_files, "out");
}

static pfmt_status pack_with_stamp(void)
{
    const char *const labels[] = {"team=vision", "run=7"};
    const pfmt_stamp stamp = {sizeof stamp, 4, labels, PFMT_COUNT_OF(labels)};
    const pfmt_write_options options = {sizeof options, .stamp = &stamp};
    return pfmt_pack("m.pdm", "out", here.key, &options, &here.runtime, &here.error);
}

static pfmt_status attest_file(void)
{
    const pfmt_open_options place = {sizeof place, "m.pdm", .policy = here.policy, &here.runtime};
    const pfmt_attest_options options = {sizeof options, "evaluation", "scores.json"};
    pfmt_reader *reader;
    const pfmt_status status = pfmt_attest(&reader, &place, here.key, &options, &here.error);
    pfmt_reader_free(reader);
    return status;
}

static void prepare_release(void)
{
    write_text("scores.json", "{\"accuracy\": 0.5}");
    assert_exits(0, "pfmt pack scores.json -o m.pdm --release 3 --label old=1 --expires 1d && "
                    "pfmt attest m.pdm && cp m.pdm.intoto.jsonl before");
    here.runtime.threads = 1;
}

TEST(no_stamp_or_attestation_is_lost_to_a_failure)
{
    prepare_release();
    fail_all(pack_with_stamp, "out");
    assert_ok(attest_file());
    copy_file("m.pdm.intoto.jsonl", "after");
    const char *names = list_folder(".");
    for (fault kind = ALLOCATION; kind <= WRITE; kind++) {
        long point = 0;
        do {
            copy_file("before", "m.pdm.intoto.jsonl");
            const pfmt_status status = run_with(attest_file, kind, point++);
            if (status != PFMT_OK)
                assert_fails(status, kind == WRITE ? PFMT_ERR_IO : PFMT_ERR_MEMORY, "");
            assert_true(same_content("m.pdm.intoto.jsonl", "after") ||
                        (status != PFMT_OK && same_content("m.pdm.intoto.jsonl", "before")));
            assert_string_equal(list_folder("."), names);
        } while (calls_left < 0);
        assert_true(point > 2);
    }
}

static pfmt_status open_under_policy(void)
{
    pfmt_policy *policy;
    pfmt_reader *reader = NULL;
    PFMT_TRY(pfmt_policy_load(&policy, "policy.json", &here.error));
    const pfmt_status status =
        pfmt_reader_open(&reader, "m.pdm", policy, &here.runtime, &here.error);
    pfmt_reader_free(reader);
    pfmt_policy_free(policy);
    return status;
}

TEST(a_lack_of_memory_neither_approves_a_model_nor_condemns_one)
{
    static const struct {
        const char *type;
        int least_release;
        pfmt_status verdict;
    } cases[] = {{"approval", 3, PFMT_OK},
                 {"review", 3, PFMT_ERR_UNAPPROVED},
                 {"approval", 4, PFMT_ERR_STALE}};
    prepare_release();
    const char *key = json_at(shell("pfmt key export").out, "signers/0/public_key");
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        long point = 0;
        write_text("policy.json",
                   text_of("{\"version\": 1, \"signers\": [{\"name\": \"a\", \"public_key\": %s}], "
                           "\"approvals\": [{\"type\": \"%s\", \"keys\": [%s], \"threshold\": 1}], "
                           "\"min_releases\": {\"scores\": %d}}",
                           key, cases[index].type, key, cases[index].least_release));
        assert_int_equal(open_under_policy(), cases[index].verdict);
        do {
            const pfmt_status status = run_with(open_under_policy, ALLOCATION, point++);
            assert_true(status == cases[index].verdict || status == PFMT_ERR_MEMORY);
        } while (calls_left < 0);
        assert_true(point > 10);
    }
}

static pfmt_status seal_folder(void)
{
    return pfmt_seal("m", here.key, NULL, &here.runtime, &here.error);
}

static pfmt_status repair_folder(void)
{
    return repair("m", NULL);
}

static pfmt_status verify_folder(void)
{
    pfmt_damage damage;
    const pfmt_status status = verify("m", &damage);
    assert_true(status != PFMT_OK || damage.file_count == 4);
    return status;
}

/* "worn" has a hole, a cut file, inserted bytes, a missing folder and a flip in its seal. */
static void prepare_seal(void)
{
    assert_exits(0, "mkdir -p m/sub && seq 3000 >m/a && seq 2 2000 >m/b && seq 3 2000 >m/c && "
                    "echo {} >m/sub/d && echo x >m/x.log && pfmt seal m --exclude x.log && "
                    "rm m/x.log && cp -R m good && cp -R m worn && rm -r worn/sub && "
                    "truncate -s -3000 worn/b");
    splice_file("worn/a", (pfmt_extent){1000, 4000}, (pfmt_bytes){room(4000), 4000});
    splice_file("worn/c", (pfmt_extent){3000, 0}, LITERAL("inserted"));
    flip_bits("worn/pfmt.seal", 300, 1);
    here.runtime.threads = 1;
}

static void assert_next_repair_finishes(void)
{
    assert_ok(repair_folder());
    assert_exits(0, "diff -r -x '.pfmt-*' m good && rm -r m && cp -R worn m");
}

TEST(a_seal_is_written_whole_or_not_at_all)
{
    assert_exits(0, "mkdir -p m/sub m/__pycache__ && seq 99 | tee m/sub/a m/__pycache__/b.pyc");
    here.runtime.threads = 1;
    assert_ok(seal_folder());
    assert_int_equal(rename("m/pfmt.seal", "usual"), 0);
    long point = 0;
    do {
        const pfmt_status status = run_with(seal_folder, ALLOCATION, point++);
        assert_true(status == PFMT_OK ? same_content("m/pfmt.seal", "usual")
                                      : status == PFMT_ERR_MEMORY && !exists("m/pfmt.seal"));
        (void)remove("m/pfmt.seal");
    } while (calls_left < 0);
    assert_true(point > 20);
}

TEST(no_changed_or_added_file_is_missed_for_lack_of_memory)
{
    prepare_seal();
    assert_exits(0, "rm -r m && cp -R worn m");
    for (int has_added = 0; has_added < 2; has_added++) {
        const pfmt_status usual = has_added ? PFMT_ERR_TAMPERED : PFMT_OK;
        long point = 0;
        assert_int_equal(verify_folder(), usual);
        do {
            const pfmt_status status = run_with(verify_folder, ALLOCATION, point++);
            assert_true(status == usual || status == PFMT_ERR_MEMORY);
        } while (calls_left < 0);
        assert_true(point > 20);
        assert_exits(0, "mkdir -p m/new && touch m/new/code.py");
    }
}

TEST(a_repair_of_sealed_files_that_lacks_memory_loses_nothing)
{
    prepare_seal();
    assert_next_repair_finishes();
    long point = 0;
    for (bool is_over = false; !is_over;) {
        const pfmt_status status = run_with(repair_folder, ALLOCATION, point++);
        is_over = calls_left >= 0;
        assert_true(status == PFMT_OK || status == PFMT_ERR_MEMORY);
        if (status == PFMT_OK)
            assert_exits(0, "diff -r m good");
        if (!same_content("m/a", "worn/a") || !same_content("m/b", "worn/b"))
            assert_next_repair_finishes();
    }
    assert_true(point > 20);
}

/* The seal's parity takes hundreds of writes, of which only some are tried. */
TEST(a_repair_of_sealed_files_can_be_killed_at_any_write)
{
    prepare_seal();
    assert_next_repair_finishes();
    long kills = 0;
    for (long point = 0;; point += point < 30 || point > 530 ? 1 : 100, kills++) {
        int ending;
        const pid_t child = fork();
        if (child == 0) {
            is_deadly = true;
            _exit(run_with(repair_folder, WRITE, point) != PFMT_OK);
        }
        assert_int_equal(waitpid(child, &ending, 0), child);
        assert_next_repair_finishes();
        if (ending == 0)
            break;
        assert_true(WIFSIGNALED(ending) && WTERMSIG(ending) == SIGKILL);
    }
    assert_true(kills > 30);
}

RUN_CASES(CASE(a_seal_is_written_whole_or_not_at_all),
          CASE(no_changed_or_added_file_is_missed_for_lack_of_memory),
          CASE(a_repair_of_sealed_files_that_lacks_memory_loses_nothing),
          CASE(a_repair_of_sealed_files_can_be_killed_at_any_write),
          CASE(no_stamp_or_attestation_is_lost_to_a_failure),
          CASE(a_lack_of_memory_neither_approves_a_model_nor_condemns_one), CASE(writing),
          CASE(many_files_are_flushed_together_before_they_get_their_names),
          CASE(replacing_what_is_there), CASE(a_sync_that_fails_is_finished_by_the_next),
          CASE(pulling_and_reporting), CASE(no_part_of_a_model_is_missed_for_lack_of_memory),
          CASE(repairing_and_unpacking), CASE(running_a_model),
          CASE(no_label_or_image_setting_is_missed_for_lack_of_memory),
          CASE(a_trace_never_misses_a_leak_for_lack_of_memory),
          CASE(a_key_is_changed_whole_or_not_at_all),
          CASE(an_audit_never_passes_a_bad_file_for_lack_of_memory))
