/*
 * An agent of stable-baselines3, or of stable-baselines 2: a zip with its settings as JSON in
 * "data".
 *
 * Where a file can name code, another file or a pickle, in BaseAlgorithm.load (stable-baselines3
 * 2.9) and BaseRLModel.load (stable-baselines 2.10):
 * - a setting's ":serialized:", which is a cloudpickle in base64: judged as a further pickle. The
 *   other keys beside it only describe it, and are never loaded;
 * - each member named *.pth, for torch.load, and "parameters", for numpy.load: audited as files;
 * - a file that is no zip, which version 2 unpickles: every file is tried as a pickle.
 */
#include "core/base/stream.h"
#include "model/formats/format.h"

#include <sodium.h>

#define SETTINGS "data"
#define KEY ":serialized:"
#define WHITE_SPACE " \t\r\n"

/* The loader goes by the exact name, and reads a member's bytes even if it is marked as a link. */
static const pfmt_member *find_settings(const pfmt_archive *zip)
{
    for (size_t index = 0; zip->is_zip && index < zip->count; index++)
        if (strcmp(zip->members[index].name, SETTINGS) == 0)
            return &zip->members[index];
    return NULL;
}

/* JSON can also spell the key with escapes, each of which starts in one of these ways. */
static bool may_hold_key(pfmt_bytes text)
{
    static const char *const signs[] = {KEY, "\\u003", "\\u006", "\\u007"};
    for (size_t index = 0; index < PFMT_COUNT_OF(signs); index++)
        if (memmem(text.data, text.size, signs[index], strlen(signs[index])))
            return true;
    return false;
}

/* A member that cannot be read is taken for settings, so that the audit reports the failure. */
static bool may_be_settings(const pfmt_member *member)
{
    const pfmt_input text = pfmt_input_window(
        member->place.input, (pfmt_extent){member->place.offset, member->size}, SETTINGS);
    pfmt_stream stream = {&text};
    bool is_object = false;
    for (uint64_t offset = 0; offset < text.size; offset += PFMT_STREAM_REACH - strlen(KEY)) {
        pfmt_cursor cursor;
        if (pfmt_stream_view(&cursor, &stream, offset, NULL) != PFMT_OK)
            return true;
        for (size_t at = 0; !is_object && at < cursor.rest.size; at++) {
            is_object = cursor.rest.data[at] == '{';
            if (!is_object && !memchr(WHITE_SPACE, cursor.rest.data[at], strlen(WHITE_SPACE)))
                return false;
        }
        if (may_hold_key(cursor.rest))
            return true;
    }
    return false;
}

/* The loader needs none of the usual members, and other zips have a member named "data" too. */
static bool has_members(const pfmt_archive *zip)
{
    const pfmt_member *settings = find_settings(zip);
    if (settings && settings->kind != PFMT_MEMBER_FILE)
        return settings->target && may_hold_key(pfmt_bytes_of(settings->target));
    return settings && settings->place.input &&
           (pfmt_archive_find(zip, "_stable_baselines3_version") || may_be_settings(settings));
}

/* The settings describe classes in words, which would be misread as a config's imports. */
static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    return strcmp(zip->members[index].name, SETTINGS) == 0 ? PFMT_MEMBER_AS_OWN
                                                           : PFMT_MEMBER_AS_FILE;
}

/* Python skips what is not base64. That is refused here, so that both read the same bytes. */
static pfmt_status check_setting(const pfmt_auditor *auditor, const char *name, const json_t *text)
{
    size_t size = json_string_length(text);
    pfmt_arena arena = {0};
    const char *path = pfmt_arena_format(&arena, SETTINGS "/%.200s", name);
    uint8_t *content = path ? pfmt_arena_allocate(&arena, size + 1, 1) : NULL;
    pfmt_status status = content ? PFMT_OK : pfmt_fail_memory(auditor->error);
    if (status == PFMT_OK && (!json_is_string(text) ||
                              sodium_base642bin(content, size, json_string_value(text), size, NULL,
                                                &size, NULL, sodium_base64_VARIANT_ORIGINAL) != 0))
        status = pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                           "the pickle of its setting \"%.200s\" is not plain base64", name);
    if (status == PFMT_OK) {
        const pfmt_input bytes = pfmt_input_of_memory((pfmt_bytes){content, size}, path);
        status = auditor->check(auditor, (pfmt_embedded){.inner_pickle = &bytes});
    }
    pfmt_arena_release(&arena);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    const pfmt_member *member = find_settings(auditor->members);
    json_t *settings;
    if (member->kind != PFMT_MEMBER_FILE)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "its member \"data\" is not a file");
    PFMT_TRY(pfmt_auditor_parse_member(&settings, auditor, member));
    pfmt_status status = PFMT_OK;
    for (void *setting = json_object_iter(settings); status == PFMT_OK && setting;
         setting = json_object_iter_next(settings, setting)) {
        const json_t *text = json_object_get(json_object_iter_value(setting), KEY);
        if (text)
            status = auditor->report_failure(
                auditor, check_setting(auditor, json_object_iter_key(setting), text));
    }
    json_decref(settings);
    return status;
}

/* This row has no name patterns, because an agent is named like any other zip. */
const pfmt_format pfmt_format_stable_baselines = {
    .name = "stable-baselines3",
    .content = PFMT_HOLDS_TENSORS,
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
