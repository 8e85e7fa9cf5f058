/* A policy in memory: its rules, merging them, and checking a file against them. */
#ifndef PFMT_CORE_TRUST_POLICY_H
#define PFMT_CORE_TRUST_POLICY_H

#include "core/base/memory.h"
#include "core/base/name_set.h"
#include "core/base/path.h"
#include "core/trust/signature.h"

#include <pfmt/policy.h>

#define PFMT_MAX_POLICY_SIZE PFMT_MIB
#define PFMT_MAX_SIGNERS 1000

/* Each field is an array of the allowed strings, or NULL to allow any string. */
typedef struct {
    json_t *models;
    json_t *deployments;
} pfmt_expectation;

typedef struct {
    pfmt_signer signer; /* pfmt_policy_finalize fills in its derived fields */
    pfmt_identity identity;
    char *name;
    uint32_t *revoked_versions;
    pfmt_expectation expected;
} pfmt_signer_rules;

/* An entry of "approvals". */
typedef struct {
    json_t *json;
    const char *type; /* these two are borrowed from `json` */
    json_t *models;   /* NULL for all */
    size_t threshold;
    pfmt_identity *keys; /* each once */
    size_t key_count;
} pfmt_approval_rule;

/* Rules to skip, as bits. Whoever attests a file or signs it again must read what would not load.
 */
typedef unsigned pfmt_waiver;
#define PFMT_WAIVE_VERSION 1U /* that the key's version is stale or revoked */
#define PFMT_WAIVE_SIGNER 2U  /* that the signer is revoked */
#define PFMT_WAIVE_RELEASE 4U
#define PFMT_WAIVE_EXPIRY 8U /* of the file and its attestations */
#define PFMT_WAIVE_APPROVALS 16U

struct pfmt_policy {
    pfmt_signer_rules *signers;
    size_t signer_count;
    pfmt_name_set revoked_signers;
    pfmt_name_set revoked_artifacts;
    pfmt_expectation expected; /* applies to every signer */
    pfmt_approval_rule *approvals;
    size_t approval_count;
    json_t *min_releases; /* an object of integers, or NULL */
    json_t *audit;        /* these three are the unchanged JSON, or NULL */
    json_t *publishers;
    json_t *repository;

    /* Whether pfmt_policy_expect has narrowed `expected`, rather than the policy's author alone. */
    bool caller_expects_name, caller_expects_deployment;

    uint64_t expires; /* of a published policy, which from then on refuses every file; or 0 */
    pfmt_waiver waived;

    const struct pfmt_policy_info *info; /* where it has come from, in `arena`; or NULL */
    pfmt_arena arena;
};

/*
 * Finds or adds a signer, and returns its rules. The pointer is valid until the next signer is
 * added. A signer that is already listed keeps its name.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_signer(pfmt_signer_rules **rules, pfmt_policy *policy,
                                                   const char *name, const pfmt_identity *identity,
                                                   pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_signer_revoke(pfmt_signer_rules *rules, uint32_t version,
                                               pfmt_error *error);

/* The signer's policy must be finalized. */
bool pfmt_signer_has_revoked(const pfmt_signer *signer, uint32_t version);

/* NULL for `allowed` allows any string, and no string too. */
bool pfmt_allowed_has(const json_t *allowed, const char *text);

/* Replaces `allowed` with its intersection with `also`. NULL allows any string. */
PFMT_MUST_CHECK pfmt_status pfmt_allowed_intersect(json_t **allowed, json_t *also,
                                                   pfmt_error *error);

/* Adds the rules of `from`. The comment on pfmt_policy_adopt describes how rules merge. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_merge(pfmt_policy *policy, const pfmt_policy *from,
                                              pfmt_error *error);

/* Adds what `from` revokes: signers, artifacts, and versions of the signers that both list. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_revocations(pfmt_policy *policy,
                                                        const pfmt_policy *from, pfmt_error *error);

/* Sorts the revocations and fills in the derived fields. Call this after adding rules. */
void pfmt_policy_finalize(pfmt_policy *policy);

/*
 * pfmt_policy_parse adds the rules of a JSON document (spec, "Policies"), and pfmt_policy_json
 * converts a policy to such a document. Both are in policy_file.c.
 */
PFMT_MUST_CHECK pfmt_status pfmt_policy_parse(pfmt_policy *policy, json_t *document,
                                              pfmt_error *error);
json_t *pfmt_policy_json(const pfmt_policy *policy);

/* These create an empty policy, and add a file's rules to a policy. Both are in policy_load.c. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_allocate(pfmt_policy **out, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_file(pfmt_policy *policy, const char *path,
                                                 pfmt_error *error);

/* Returns `status`. On failure, first frees the policy and sets `*out` to NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_free_on_error(pfmt_policy **out, pfmt_status status);

/* The facts about a signed file that a policy checks. */
typedef struct {
    const pfmt_identity *signer;
    const char *artifact;
    uint32_t key_version;
    const char *name;
    const char *deployment; /* or NULL */
    uint64_t release, expires;
} pfmt_claim;

/* Makes `view` a copy of `policy` that skips some rules, and borrows all. NULL stays NULL. */
const pfmt_policy *pfmt_policy_waive(pfmt_policy *view, const pfmt_policy *policy,
                                     pfmt_waiver waiver);

/* Raises a model's least release, and never lowers it. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_require_release(pfmt_policy *policy, const char *name,
                                                        uint64_t release, pfmt_error *error);
uint64_t pfmt_policy_least_release(const pfmt_policy *policy, const char *name);

/* Checks only the signer and the artifact id, so no manifest is needed. `policy` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_check_envelope(const pfmt_policy *policy,
                                                       const pfmt_claim *claim, pfmt_error *error);

/* Checks the whole claim: everything but approvals, which approvals.h checks. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_check(const pfmt_policy *policy, const pfmt_claim *claim,
                                              pfmt_error *error);

/* Returns the signer's rules, or NULL if the policy is NULL or does not list the signer. */
const pfmt_signer_rules *pfmt_policy_find(const pfmt_policy *policy, const pfmt_identity *identity);

#endif
