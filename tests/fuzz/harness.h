/* What the fuzzers share. Each runs in an empty folder of its own, with the vectors' key. */
#ifndef PFMT_TESTS_HARNESS_H
#define PFMT_TESTS_HARNESS_H

#include "model/source/source.h"

#include <pfmt/pfmt.h>

#include <stdio.h>

int LLVMFuzzerInitialize(int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t capacity);

typedef struct {
    pfmt_key *key;
    pfmt_policy *policy;
    pfmt_runtime runtime;
    pfmt_job job;
    pfmt_error error;
} fuzzing;

extern fuzzing here;

#define REQUIRE(claim) \
    ((claim) ? (void)0 : (fprintf(stderr, "%s: %s\n", #claim, here.error.message), abort()))

/* Whether a call succeeded. One that failed must have said why. */
bool succeeds(pfmt_status status);

/* A path in the folder. Up to four are in use at once. */
const char *place_of(const char *name);

/* Empties the folder, and writes a file into it. Gives its path. */
const char *start_with(const char *name, pfmt_bytes content);

/* Opens a checkpoint as `diff` would, reads its tensors, and audits it. True if it opened. */
bool read_and_audit(const char *path);
void audit(const char *path);

/* Runs the model, if it is a classifier, without noise and with it. */
void classify(pfmt_reader *reader);

/*
 * In mutate.c: changes one value in the JSON that lies at `text` within the data, and moves the
 * rest along. Gives the data's new size, or 0 if it did nothing.
 */
size_t mutate_json(uint8_t *data, size_t size, size_t capacity, pfmt_extent text, unsigned seed);

#endif
