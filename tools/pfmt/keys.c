#include "keys.h"

#include <string.h>

#define MOST_SHOWN 12

pfmt_status keys_choose(session *run, const char **name)
{
    const char *flagged = session_option(run, OPTION_KEY);
    if (flagged && run->line.operand_count)
        return usage_error(&run->error, "the key is named twice");
    *name = run->line.operand_count ? run->line.operands[0] : flagged ? flagged : DEFAULT_KEY;
    return session_open_keyring(run);
}

json_t *keys_describe_signer(session *run, const pfmt_signer *signer)
{
    json_t *versions = json_array();
    for (size_t index = 0; index < signer->revoked_version_count; index++)
        session_append(run, versions, json_integer(signer->revoked_versions[index]));
    return json_pack("{s:s, s:s, s:b, s:I, s:o}", "name", signer->name, "id", signer->id, "revoked",
                     signer->revoked, "min_key_version", (json_int_t)signer->min_key_version,
                     "revoked_versions", versions);
}

json_t *keys_describe(session *run, const pfmt_signer *signer)
{
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    json_t *description = keys_describe_signer(run, signer);
    session_merge(run, description,
                  json_pack("{s:s, s:I, s:o, s:s, s:i}", "name", key->name, "version",
                            (json_int_t)key->version, "path", text_json(key->path), "store",
                            key->store, "tier", (int)key->tier));
    return description;
}

void keys_show_rules(session *run, const pfmt_signer *signer)
{
    char list[MOST_SHOWN * sizeof ", 4294967295"] = "";
    const size_t count = signer->revoked_version_count;
    for (size_t index = 0; index < count && index < MOST_SHOWN; index++)
        snprintf(strchr(list, '\0'), sizeof ", 4294967295", "%s%u", index ? ", " : "",
                 signer->revoked_versions[index]);
    if (signer->revoked)
        session_say(run, "  REVOKED: nothing that it has signed loads");
    if (signer->min_key_version > 1)
        session_say(run, "  stale: every version below %u", signer->min_key_version);
    if (count > 0)
        session_say(run, "  revoked: version%s %s%s", text_plural(count), list,
                    count > MOST_SHOWN ? " and more" : "");
}

static json_t *show_ids(session *run, const char *kind, const pfmt_policy *policy,
                        const char *(*id_at)(const pfmt_policy *, size_t))
{
    json_t *list = json_array();
    const char *id;
    for (size_t index = 0; (id = id_at(policy, index)); index++) {
        session_say(run, "%-20s %s", kind, id);
        session_append(run, list, json_string(id));
    }
    return list;
}

void keys_report_revoked(session *run, const pfmt_policy *policy)
{
    json_t *signers = show_ids(run, "revoked signer", policy, pfmt_policy_revoked_signer);
    json_t *artifacts = show_ids(run, "revoked artifact", policy, pfmt_policy_revoked_artifact);
    session_merge(
        run, run->result,
        json_pack("{s:o, s:o}", "revoked_signers", signers, "revoked_artifacts", artifacts));
}

const pfmt_signer *keys_find_signer(const pfmt_policy *policy, const char *id)
{
    const pfmt_signer *signer;
    for (size_t index = 0; (signer = pfmt_policy_signer(policy, index)); index++)
        if (strcmp(signer->id, id) == 0)
            break;
    return signer;
}
