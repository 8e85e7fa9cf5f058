/*
 * What every test starts with: an empty working folder of its own, two keys in it, and seeded
 * random numbers. PFMT_TEST_SEED chooses other numbers.
 */
#ifndef PFMT_TESTS_WORKSPACE_H
#define PFMT_TESTS_WORKSPACE_H

#include "core/base/job.h"
#include "core/base/memory.h"

#include <pfmt/pfmt.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#define UNUSED __attribute__((unused))
#define TEST(name) static void name(void **state UNUSED)
#define CASE(name) cmocka_unit_test_setup_teardown(name, workspace_enter, workspace_leave)
#define UNCOMPRESSED_CASE(name)                                                           \
    {                                                                                     \
#name ", uncompressed", name, workspace_enter_uncompressed, workspace_leave, NULL \
    }
#define BOTH_FORMS(name) CASE(name), UNCOMPRESSED_CASE(name)
#define RUN_CASES(...)                                                        \
    int main(void)                                                            \
    {                                                                         \
        const struct CMUnitTest cases[] = {__VA_ARGS__};                      \
        return cmocka_run_group_tests_name(__FILE__, cases, NULL, NULL) != 0; \
    }

typedef struct {
    pfmt_keyring *keyring; /* in the folder "home", which is also $PFMT_HOME */
    pfmt_key *key;         /* "default" */
    pfmt_key *stranger;    /* in another keyring, in the folder "stranger" */
    pfmt_policy *policy;   /* trusts `key` alone */
    pfmt_runtime runtime;  /* collects `notices` */
    bool no_compress;      /* for pack and harden in files.h */
    const char *allow[4];  /* likewise; the rules end at the first NULL */
    pfmt_job job;
    pfmt_error error;
    char notices[4096];
} workspace;

extern workspace here;

int workspace_enter(void **state);
int workspace_enter_uncompressed(void **state);
int workspace_leave(void **state);

/* Makes a keyring whose key is the same in every run, so that a failure can be repeated. */
pfmt_key *fixed_key(const char *home, int filler);

/* Reads `key` and `policy` again, after a change; and does so after adding a version. */
void workspace_reload(void);
void workspace_rotate(void);

/* These expect the call to record its failure in here.error. `cause` is part of the message. */
#define assert_ok(call) check_status(call, PFMT_OK, "", __FILE__, __LINE__)
#define assert_fails(call, status, cause) check_status(call, status, cause, __FILE__, __LINE__)
#define assert_contains(text, part) check_contains(text, part, __FILE__, __LINE__)
void check_status(pfmt_status found, pfmt_status wanted, const char *cause, const char *file,
                  int line);
void check_contains(const char *text, const char *part, const char *file, int line);

/* Zeroed, aligned memory, and text, that last until the test ends. */
void *room(size_t size);
PFMT_PRINTF(1, 2) char *text_of(const char *format, ...);

/* A file of the source tree. */
const char *repository_path(const char *relative);
#define FIXTURE repository_path("fixtures/fashion-resnet8.safetensors")

void random_restart(uint64_t seed);
uint64_t random_below(uint64_t limit);
uint8_t *random_bytes(size_t size);

/* From -1 to 1. */
float random_float(void);

#endif
