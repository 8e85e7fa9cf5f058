/* The keys, the policy and the reader of a session, as the command line and variables choose them.
 */
#include "prompt.h"
#include "session.h"

#include <stdlib.h>
#include <string.h>

#define LISTED_CHANGES 20

pfmt_status session_blame_setup(session *run, pfmt_status status)
{
    if (status == PFMT_OK || outcome_of(status) == EXIT_TROUBLE)
        return status;
    return run->error.status = PFMT_ERR_USAGE;
}

/* CI systems set a secret that is not available to nothing. */
static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static bool ask(void *user, const char *question, char *answer, size_t capacity)
{
    session *run = user;
    progress_clear(&run->bar);
    return run->asks_nothing || prompt_secret(question, answer, capacity);
}

pfmt_status session_open_keyring(session *run)
{
    if (run->keyring)
        return PFMT_OK;
    const char *lent = variable("PFMT_SECRET_KEY");
    const pfmt_key_access access = {
        .struct_size = sizeof access,
        .passphrase = {option_input_path(session_option(run, OPTION_PASSPHRASE_FILE)),
                       variable("PFMT_PASSPHRASE")},
        .new_passphrase = {option_input_path(session_option(run, OPTION_NEW_PASSPHRASE_FILE)),
                           variable("PFMT_NEW_PASSPHRASE")},
        .pin = {NULL, variable("PFMT_PIN")},
        .tcti = variable("PFMT_TCTI"),
        .ask = ask,
        .user = run,
    };
    TRY(pfmt_keyring_open(&run->keyring, NULL, &run->error));
    TRY(pfmt_keyring_set_access(run->keyring, &access, &run->error));
    return lent ? pfmt_keyring_lend(run->keyring, DEFAULT_KEY, lent, &run->error) : PFMT_OK;
}

pfmt_status session_load_key(session *run, const char *name)
{
    TRY(session_open_keyring(run));
    pfmt_key_free(run->key);
    return session_blame_setup(
        run, pfmt_key_load(&run->key, run->keyring, name ? name : DEFAULT_KEY, &run->error));
}

pfmt_status session_peek_key(session *run, const char *name)
{
    TRY(session_open_keyring(run));
    pfmt_key_free(run->key);
    return session_blame_setup(run, pfmt_key_peek(&run->key, run->keyring, name, &run->error));
}

pfmt_status session_load_signing_key(session *run)
{
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    if (session_option(run, OPTION_KEY))
        return session_load_key(run, session_option(run, OPTION_KEY));
    TRY(session_open_keyring(run));
    const char *name;
    TRY(session_blame_setup(run,
                            pfmt_keyring_find(&name, run->keyring, model->key_id, &run->error)));
    return session_load_key(run, name);
}

pfmt_status session_load_policy(session *run, const char *path)
{
    if (run->policy)
        return PFMT_OK;
    if (!path && !variable("PFMT_POLICY"))
        TRY(session_open_keyring(run));
    const pfmt_current_options options = {sizeof options, option_input_path(path), run->keyring};
    TRY(session_blame_setup(
        run, pfmt_policy_current(&run->policy, &options, &run->runtime, &run->error)));
    return pfmt_policy_expect(run->policy, session_option(run, OPTION_EXPECT_NAME),
                              session_option(run, OPTION_EXPECT_DEPLOYMENT), &run->error);
}

pfmt_status session_open_reader(session *run, const char *path)
{
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    pfmt_reader_free(run->reader);
    const pfmt_remote_options remote = session_remote_options(run);
    const pfmt_open_options options = {sizeof options,
                                       path,
                                       .policy = run->policy,
                                       &run->runtime,
                                       .copies = run->line.lists[OPTION_FROM].items,
                                       run->line.lists[OPTION_FROM].count,
                                       &remote};
    return pfmt_reader_open_with(&run->reader, &options, &run->error);
}

pfmt_status session_inspect(session *run, const char *place, const pfmt_remote_options *remote)
{
    const pfmt_open_options options = {sizeof options, place,           .policy = run->policy,
                                       &run->runtime,  .inspect = true, .remote = remote};
    pfmt_reader_free(run->reader);
    return pfmt_reader_open_with(&run->reader, &options, &run->error);
}

pfmt_status session_download(session *run, size_t operand, const pfmt_download_info **info)
{
    const pfmt_remote_options options = session_remote_options(run);
    TRY(pfmt_download_new(&run->downloads[operand], run->line.operands[operand], &options,
                          &run->runtime, &run->error));
    *info = pfmt_download_describe(run->downloads[operand]);
    return PFMT_OK;
}

pfmt_status session_read_check_options(session *run, pfmt_check_options *options)
{
    const char *path = session_option(run, OPTION_POLICY);
    if (path)
        TRY(session_load_policy(run, path));
    /* Most repositories have a policy, so a keyring that does not open is no failure yet. */
    const bool has_keyring = !path && session_open_keyring(run) == PFMT_OK;
    *options = (pfmt_check_options){.struct_size = sizeof *options,
                                    .policy = run->policy,
                                    .keyring = has_keyring ? run->keyring : NULL,
                                    .all = session_option(run, OPTION_ALL) != NULL,
                                    .replace = session_option(run, OPTION_REPLACE) != NULL,
                                    .listed_changes =
                                        session_option(run, OPTION_DIFF) ? LISTED_CHANGES : 0};
    return PFMT_OK;
}

pfmt_remote_options session_remote_options(const session *run)
{
    return (pfmt_remote_options){sizeof(pfmt_remote_options), session_option(run, OPTION_CA_FILE),
                                 session_option(run, OPTION_PLAIN_HTTP) != NULL,
                                 .reuse = session_option(run, OPTION_REUSE),
                                 session_option(run, OPTION_FORCE) != NULL};
}

const pfmt_bundle_options *session_bundle_options(session *run)
{
    run->signature = (pfmt_bundle_options){sizeof run->signature,
                                           session_option(run, OPTION_BUNDLE),
                                           session_option(run, OPTION_IDENTITY),
                                           session_option(run, OPTION_ISSUER),
                                           session_option(run, OPTION_CERTIFICATE_CHAIN),
                                           session_option(run, OPTION_PUBLIC_KEY),
                                           session_option(run, OPTION_TRUSTED_ROOT),
                                           run->line.lists[OPTION_IGNORE_PATH].items,
                                           run->line.lists[OPTION_IGNORE_PATH].count};
    for (option which = 0; which < OPTION_COUNT; which++)
        if ((BUNDLE_OPTIONS >> which & 1) && session_option(run, which))
            return &run->signature;
    return NULL;
}

pfmt_status session_audit(session *run, pfmt_audit_options options)
{
    const pfmt_remote_options remote = session_remote_options(run);
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    options.policy = run->policy;
    options.signature = session_bundle_options(run);
    TRY(pfmt_audit_new(&run->audit, &options, &run->runtime, &run->error));
    for (size_t index = 0; index < run->line.operand_count; index++)
        TRY(pfmt_audit_add(run->audit, run->line.operands[index], &remote, &run->error));
    return pfmt_report_add_audit(run->report, run->audit, session_option(run, OPTION_SHA256),
                                 &run->error);
}
