/* A policy in memory: its rules, how they merge, and how they judge a file. */
#ifndef PFMT_CORE_TRUST_POLICY_H
#define PFMT_CORE_TRUST_POLICY_H

#include "core/base/name_set.h"
#include "core/base/path.h"
#include "core/trust/signature.h"

#include <pfmt/policy.h>

#define PFMT_MAX_POLICY_SIZE PFMT_MIB
#define PFMT_MAX_SIGNERS 1000

/* Each is an array of the strings that are allowed, or NULL to allow any. */
typedef struct {
    json_t *models;
    json_t *deployments;
} pfmt_expectation;

typedef struct {
    pfmt_signer signer; /* what is derived in it is set by pfmt_policy_settle */
    pfmt_identity identity;
    char *name;
    uint32_t *revoked_versions;
    pfmt_expectation expected;
} pfmt_signer_rules;

struct pfmt_policy {
    pfmt_signer_rules *signers;
    size_t signer_count;
    pfmt_name_set revoked_signers;
    pfmt_name_set revoked_artifacts;
    pfmt_expectation expected; /* of every signer */
    json_t *audit;             /* these two as the document has them, or NULL */
    json_t *repository;
};

/* Gives the rules of a signer, which stay in place until the next is added. One that is listed
 * already keeps its name. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_signer(pfmt_signer_rules **rules, pfmt_policy *policy,
                                                   const char *name, const pfmt_identity *identity,
                                                   pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_signer_revoke(pfmt_signer_rules *rules, uint32_t version,
                                               pfmt_error *error);

/* Leaves in `allowed` what `also` allows, too. */
PFMT_MUST_CHECK pfmt_status pfmt_allowed_narrow(json_t **allowed, json_t *also, pfmt_error *error);

/* Adds the rules of `from`, as pfmt_policy_adopt says. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_merge(pfmt_policy *policy, const pfmt_policy *from,
                                              pfmt_error *error);

/* Makes a policy ready for use after rules were added. */
void pfmt_policy_settle(pfmt_policy *policy);

/* In policy_file.c: adds the rules of a document (spec, "Policies"), and spells them as one. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_parse(pfmt_policy *policy, json_t *document,
                                              pfmt_error *error);
json_t *pfmt_policy_json(const pfmt_policy *policy);

/* In policy_load.c: an empty policy, and adding the rules of a policy file to a policy. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_allocate(pfmt_policy **out, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_file(pfmt_policy *policy, const char *path,
                                                 pfmt_error *error);

/* Ends a call that makes a policy. It passes `status` through, and frees the policy on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_return(pfmt_policy **out, pfmt_status status);

/* What a signed file says of itself. */
typedef struct {
    const pfmt_identity *signer;
    const char *artifact;
    uint32_t key_version;
    const char *name;
    const char *deployment; /* or NULL */
} pfmt_claim;

/* The rules that moving a file away from a revoked secret has to get past. */
typedef enum {
    PFMT_WAIVE_NOTHING,
    PFMT_WAIVE_VERSION,
    PFMT_WAIVE_VERSION_AND_SIGNER,
} pfmt_waiver;

/* Judges the signer and the artifact, which needs no manifest. `policy` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_judge_envelope(const pfmt_policy *policy,
                                                       const pfmt_claim *claim, pfmt_waiver waiver,
                                                       pfmt_error *error);

/* Judges all of a claim. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_judge(const pfmt_policy *policy, const pfmt_claim *claim,
                                              pfmt_waiver waiver, pfmt_error *error);

/* NULL if the policy is NULL or does not list the signer. */
const pfmt_signer_rules *pfmt_policy_find(const pfmt_policy *policy, const pfmt_identity *identity);

#endif
