/* The commands that publish a policy, follow one, and show the one that holds. */
#include "command.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

static json_t *moment_json(uint64_t moment)
{
    return text_json(moment ? pfmt_describe_moment(moment).text : NULL);
}

static json_t *number_json(bool is_known, uint64_t number)
{
    return is_known ? json_integer((json_int_t)number) : json_null();
}

static bool has_expired(const pfmt_policy_info *info)
{
    return info->expires && (uint64_t)time(NULL) >= info->expires;
}

static pfmt_status add_to_result(session *run)
{
    const pfmt_policy_info *info = pfmt_policy_describe(run->policy);
    char *rules;
    if (!session_option(run, OPTION_JSON))
        return PFMT_OK;
    TRY(pfmt_policy_format(&rules, run->policy, &run->error));
    session_merge(
        run, run->result,
        json_pack("{s:{s:s, s:o, s:o, s:s?, s:s?, s:o, s:o, s:o, s:b, s:o, s:o, s:o, s:o, s:o}}",
                  "policy", "source", info->source, "place", text_json(info->place), "name",
                  text_json(info->name), "id", info->id, "key_id", info->key_id, "release",
                  number_json(info->id, info->release), "handovers",
                  number_json(info->id, info->handovers), "expires", moment_json(info->expires),
                  "expired", has_expired(info), "fetched", moment_json(info->fetched), "max_age",
                  number_json(info->root, info->max_age), "failure", text_json(info->failure),
                  "root", info->root ? json_loads(info->root, 0, NULL) : json_null(), "rules",
                  json_loads(rules, 0, NULL)));
    free(rules);
    return PFMT_OK;
}

static pfmt_status publish(session *run)
{
    const pfmt_remote_options remote = session_remote_options(run);
    const pfmt_publish_options options = {
        .struct_size = sizeof options,
        .policy = option_input_path(run->line.operands[0]),
        .stamp = &run->stamp,
        .name = session_option(run, OPTION_NAME),
        .root = option_input_path(session_option(run, OPTION_ROOT)),
        .next_root = option_input_path(session_option(run, OPTION_NEXT_ROOT)),
        .remote = &remote,
    };
    TRY(option_stamp(&run->stamp, &run->line, &run->error));
    TRY(session_load_key(run, session_option(run, OPTION_KEY)));
    TRY(pfmt_policy_publish(&run->policy, run->line.operands[1], run->keyring, run->key, &options,
                            &run->runtime, &run->error));

    const pfmt_policy_info *info = pfmt_policy_describe(run->policy);
    session_say(run, "published release %" PRIu64 " of the policy \"%s\" at %s, signed by \"%s\"",
                info->release, info->name, info->place, pfmt_key_describe(run->key)->name);
    session_say(run, "publish again before %s, or its followers load nothing",
                pfmt_describe_moment(info->expires).text);
    if (options.next_root)
        session_say(run,
                    "it hands over to %s; if the old root requires approvals, get them before "
                    "you publish again",
                    options.next_root);
    return add_to_result(run);
}

static pfmt_status follow(session *run)
{
    const pfmt_remote_options remote = session_remote_options(run);
    const char *name = session_option(run, OPTION_NAME);
    const pfmt_follow_options options = {sizeof options,
                                         option_input_path(session_option(run, OPTION_ROOT)), name,
                                         session_option(run, OPTION_MAX_AGE), &remote};
    TRY(session_open_keyring(run));
    TRY(pfmt_policy_follow(&run->policy, run->line.operands[0], run->keyring, &options,
                           &run->runtime, &run->error));

    const pfmt_policy_info *info = pfmt_policy_describe(run->policy);
    session_say(run, "following the policy \"%s\" at %s", info->name, info->place);
    session_say(run, "release %" PRIu64 " holds until %s, and is fetched again after %" PRIu64 " s",
                info->release, pfmt_describe_moment(info->expires).text, info->max_age);
    return add_to_result(run);
}

static void show_followed(session *run, const pfmt_policy_info *info)
{
    session_say(run, "following   %s", info->place);
    session_say(run, "name        %s", info->name);
    session_say(run, "release     %" PRIu64 " (%s)", info->release, info->id);
    session_say(run, "signed by   the key %s", info->key_id);
    if (info->handovers)
        session_say(run, "root        handed over %" PRIu64 " time%s", info->handovers,
                    text_plural(info->handovers));
    session_say(run, "fetched     %s, with a maximum age of %" PRIu64 " s",
                pfmt_describe_moment(info->fetched).text, info->max_age);
    session_say(run, "%s %s", has_expired(info) ? "EXPIRED    " : "expires    ",
                pfmt_describe_moment(info->expires).text);
    if (info->failure)
        session_say(run, "refresh     FAILED: %s", info->failure);
}

static size_t count_of(const char *(*item_at)(const pfmt_policy *, size_t),
                       const pfmt_policy *policy)
{
    size_t count = 0;
    while (item_at(policy, count))
        count++;
    return count;
}

static void show_rules(session *run)
{
    const size_t signers = count_of(pfmt_policy_revoked_signer, run->policy);
    const size_t artifacts = count_of(pfmt_policy_revoked_artifact, run->policy);
    const pfmt_signer *signer;
    for (size_t index = 0; (signer = pfmt_policy_signer(run->policy, index)); index++)
        session_say(run, "signer      \"%s\", %s%s", signer->name, signer->id,
                    signer->revoked ? ", revoked" : "");
    session_say(run, "revoked     %zu key%s and %zu file%s; --json shows every rule", signers,
                text_plural(signers), artifacts, text_plural(artifacts));
}

static pfmt_status show(session *run)
{
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    const pfmt_policy_info *info = pfmt_policy_describe(run->policy);
    if (info->root)
        show_followed(run, info);
    else if (strcmp(info->source, "keyring") == 0)
        session_say(run, "policy      your keys and trusted signers in %s; nothing is followed",
                    info->place);
    else
        session_say(run, "policy      %s, which %s names", info->place,
                    strcmp(info->source, "option") == 0 ? "--policy" : "PFMT_POLICY");
    show_rules(run);
    TRY(add_to_result(run));
    if (has_expired(info))
        return fail(&run->error, PFMT_ERR_EXPIRED, info->place,
                    "make the place reachable, and have a newer policy published there",
                    "nothing loads, because the policy expired at %s",
                    pfmt_describe_moment(info->expires).text);
    return PFMT_OK;
}

static pfmt_status unfollow(session *run)
{
    TRY(session_open_keyring(run));
    const bool was_following = pfmt_keyring_is_following(run->keyring);
    TRY(pfmt_policy_unfollow(run->keyring, &run->error));
    session_say(run, "%s",
                was_following ? "stopped following; your own keys and trust count again"
                              : "no policy was followed");
    session_merge(run, run->result, json_pack("{s:b}", "was_following", was_following));
    return PFMT_OK;
}

const command policy_publish_command = {
    .name = "policy publish",
    .synopsis = "POLICY.json REF --expires DURATION [--key NAME]",
    .summary = "sign a policy, and store it where machines follow it",
    .details =
        "Checks the policy, signs it as a small .pdm, and stores that at REF: a registry, a\n"
        "bucket, a layout or a path. Its release is one above the last. Publish again before it\n"
        "expires, or its followers load nothing. --name names the policy; followers take no "
        "other.\n"
        "With --root, the followers' first root, it is refused if they would refuse it.",
    .examples =
        "  pfmt policy publish policy.json registry.example/policy:prod --key root "
        "--expires 7d\n"
        "  pfmt policy publish policy.json s3://models/policy.pdm --key root --expires 7d \\\n"
        "      --next-root new-root.json",
    .options = STAMP_OPTIONS | OPTION(NAME) | OPTION(ROOT) | OPTION(NEXT_ROOT) | OPTION(FORCE) |
               KEY_OPTIONS | TRANSFER_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = publish,
};

const command policy_follow_command = {
    .name = "policy follow",
    .synopsis = "REF --root EXPORT.json [--max-age DURATION]",
    .summary = "use a published policy from now on, and keep it fresh",
    .details =
        "Makes every command and Python call use the policy at REF, in place of your keys and\n"
        "trusted signers. It is fetched again once it is older than the maximum age. If that\n"
        "fails, the last one holds until it expires, and then nothing loads. An older policy is\n"
        "never taken, unless --force starts afresh. With --name, it must have that name.",
    .examples = "  pfmt policy follow registry.example/policy:prod --root root.json\n"
                "  pfmt policy follow /shared/policy.pdm --root root.json --max-age 30s",
    .options = OPTION(ROOT) | OPTION(MAX_AGE) | OPTION(NAME) | OPTION(FORCE) | TRANSFER_OPTIONS,
    .least_operands = 1,
    .most_operands = 1,
    .run = follow,
};

const command policy_show_command = {
    .name = "policy show",
    .synopsis = "",
    .summary = "say which policy holds, from where, and until when",
    .details =
        "Shows the policy that commands use: the file that --policy or PFMT_POLICY names, or\n"
        "else the followed one, or else your own trust. A followed one is first fetched\n"
        "again if that is due. The exit code is 1 if it has expired.",
    .examples = "  pfmt policy show\n"
                "  pfmt policy show --json",
    .options = OPTION(POLICY) | TRANSFER_OPTIONS,
    .run = show,
};

const command policy_unfollow_command = {
    .name = "policy unfollow",
    .synopsis = "",
    .summary = "stop following a policy",
    .details =
        "Forgets the followed policy and its root. Your keys and trusted signers count again.",
    .examples = "  pfmt policy unfollow",
    .run = unfollow,
};
