/* The commands. Each is one thin file over the library. */
#ifndef PFMT_TOOL_COMMAND_H
#define PFMT_TOOL_COMMAND_H

#include "session.h"

typedef struct {
    const char *name; /* one word, or two */
    const char *synopsis;
    const char *summary;
    const char *details;
    const char *examples;
    option_set options; /* besides the common ones */
    bool needs_output;
    size_t least_operands;
    size_t most_operands;
    pfmt_status (*run)(session *run);
} command;

extern const command key_new_command, key_list_command, key_export_command, key_trust_command,
    key_rotate_command, key_revoke_command, key_protect_command, rekey_command, trace_command,
    pack_command, harden_command, verify_command, repair_command, unpack_command, inspect_command,
    drill_command, infer_command, eval_command, calibrate_command, audit_command, diff_command,
    report_command, check_command, hook_install_command, hook_uninstall_command, hook_run_command,
    textconv_command, push_command, pull_command, mount_command, attest_command, seal_command;
extern const command policy_publish_command, policy_follow_command, policy_show_command,
    policy_unfollow_command;
extern const command ls_command, copy_command;

#endif
