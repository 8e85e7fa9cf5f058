/* What the commands on keys share. */
#ifndef PFMT_TOOL_KEYS_H
#define PFMT_TOOL_KEYS_H

#include "session.h"

/* The key that the operand or --key names. It also opens the keyring. */
PFMT_MUST_CHECK pfmt_status keys_choose(session *run, const char **name);

/* A signer with its rules, and the same for the session's key. NULL without memory. */
json_t *keys_describe_signer(session *run, const pfmt_signer *signer);
json_t *keys_describe(session *run, const pfmt_signer *signer);

/* Says what the policy refuses of one signer, and what it refuses by id. */
void keys_show_rules(session *run, const pfmt_signer *signer);
void keys_report_revoked(session *run, const pfmt_policy *policy);

/* NULL if the policy does not list it. */
const pfmt_signer *keys_find_signer(const pfmt_policy *policy, const char *id);

#endif
