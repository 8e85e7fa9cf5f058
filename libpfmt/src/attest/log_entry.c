#include "attest/log_entry.h"

#include "core/base/cursor.h"
#include "keys/dsse.h"

#include <inttypes.h>
#include <stdio.h>

#define NODE_SIZE 32
#define KEY_HINT_SIZE 4
#define SIGNATURE_MARK "\xe2\x80\x94 " /* an em dash */
#define MAX_NOTE_SIGNATURES 100

/* The log signs these four members as canonical JSON. */
static pfmt_status check_promise(const pfmt_log_entry *entry, const pfmt_service *log,
                                 pfmt_error *error)
{
    json_t *members = json_pack(
        "{s:o, s:I, s:o, s:I}", "body", pfmt_json_base64(entry->body.data, entry->body.size),
        "integratedTime", (json_int_t)entry->time, "logID",
        pfmt_json_hex(log->id.data, log->id.size), "logIndex", (json_int_t)entry->index);
    char *message = pfmt_json_format(members, JSON_COMPACT);
    json_decref(members);
    if (!message)
        return pfmt_fail_memory(error);
    const bool is_signed = pfmt_message_is_signed(log->key, pfmt_bytes_of(message), entry->promise);
    free(message);
    return is_signed ? PFMT_OK
                     : pfmt_fail_forged(error, "the log's signed entry timestamp does not match");
}

/* RFC 6962 hashes a leaf after a zero byte, and two nodes after a one. */
static pfmt_hash hash_nodes(const uint8_t *left, const uint8_t *right)
{
    uint8_t both[1 + 2 * NODE_SIZE] = {1};
    memcpy(mempcpy(both + 1, left, NODE_SIZE), right, NODE_SIZE);
    return pfmt_hash_of(EVP_sha256(), (pfmt_bytes){both, sizeof both});
}

static pfmt_status check_inclusion(const pfmt_log_entry *entry, pfmt_arena *arena,
                                   pfmt_error *error)
{
    uint8_t *leaf = pfmt_arena_allocate(arena, entry->body.size + 1, 1);
    if (!leaf)
        return pfmt_fail_memory(error);
    memcpy(leaf + 1, entry->body.data, entry->body.size);
    pfmt_hash node = pfmt_hash_of(EVP_sha256(), (pfmt_bytes){leaf, entry->body.size + 1});
    bool is_valid = entry->proof_index < entry->tree_size;
    size_t used = 0;
    /* The last node of a level may have no sibling, and then moves up as it is. */
    for (int64_t index = entry->proof_index, last = entry->tree_size - 1; is_valid && last > 0;
         index /= 2, last /= 2) {
        if (index == last && index % 2 == 0)
            continue;
        is_valid = used < entry->hash_count && entry->hashes[used].size == NODE_SIZE;
        if (is_valid)
            node = index % 2 ? hash_nodes(entry->hashes[used].data, node.bytes)
                             : hash_nodes(node.bytes, entry->hashes[used].data);
        used++;
    }
    return is_valid && used == entry->hash_count && pfmt_hash_is(node, entry->root_hash)
               ? PFMT_OK
               : pfmt_fail_forged(error,
                                  "the proof of inclusion does not lead to the log's root hash");
}

/* Witnesses add signatures of their own, which are passed over. */
static pfmt_status check_note(pfmt_bytes text, pfmt_cursor signatures, const pfmt_service *log,
                              pfmt_arena *arena, pfmt_error *error)
{
    bool has_own = false;
    for (int count = 0; signatures.rest.size > 0 && count < MAX_NOTE_SIGNATURES; count++) {
        pfmt_cursor line = {pfmt_cursor_line(&signatures)};
        pfmt_cursor signature = {0};
        const bool has_mark =
            pfmt_bytes_equal(pfmt_cursor_take(&line, strlen(SIGNATURE_MARK)), SIGNATURE_MARK);
        if (!has_mark || pfmt_cursor_until(&line, ' ').size == 0 ||
            !pfmt_base64_decode(&signature.rest, arena, line.rest))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "a signature of the checkpoint is not well formed");
        if (!pfmt_bytes_same(pfmt_cursor_take(&signature, KEY_HINT_SIZE),
                             (pfmt_bytes){log->id.data, pfmt_min(log->id.size, KEY_HINT_SIZE)}))
            continue;
        has_own = true;
        if (pfmt_message_is_signed(log->key, text, signature.rest))
            return PFMT_OK;
    }
    return pfmt_fail_forged(error, has_own ? "the log's signature of the checkpoint does not match"
                                           : "the checkpoint has no signature by the log");
}

/* A checkpoint is a signed note, whose first lines are the log's name, its size and its root hash.
 */
static pfmt_status check_checkpoint(const pfmt_log_entry *entry, const pfmt_service *log,
                                    pfmt_arena *arena, pfmt_error *error)
{
    const char *gap = strstr(entry->checkpoint, "\n\n");
    const pfmt_bytes text = {(const uint8_t *)entry->checkpoint,
                             gap ? (size_t)(gap + 1 - entry->checkpoint) : 0};
    pfmt_cursor lines = {text};
    const pfmt_bytes origin = pfmt_cursor_line(&lines), size = pfmt_cursor_line(&lines),
                     root = pfmt_cursor_line(&lines);
    pfmt_bytes root_hash;
    char expected_size[24];
    if (!gap || lines.overrun || origin.size == 0 || !pfmt_base64_decode(&root_hash, arena, root))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "the checkpoint lacks the log's name, its size or its root hash");
    PFMT_TRY(check_note(text, (pfmt_cursor){pfmt_bytes_of(gap + 2)}, log, arena, error));
    snprintf(expected_size, sizeof expected_size, "%" PRId64, entry->tree_size);
    if (!pfmt_bytes_equal(size, expected_size) || !pfmt_bytes_same(root_hash, entry->root_hash))
        return pfmt_fail_forged(
            error, "the checkpoint has another size or root hash than the proof of inclusion");
    return PFMT_OK;
}

static pfmt_status check_with_log(const pfmt_log_entry *entry, const pfmt_service *log,
                                  pfmt_arena *arena, pfmt_error *error)
{
    if (entry->promise.size > 0)
        PFMT_TRY(check_promise(entry, log, error));
    if (entry->has_proof)
        PFMT_TRY(check_inclusion(entry, arena, error));
    return entry->checkpoint ? check_checkpoint(entry, log, arena, error) : PFMT_OK;
}

pfmt_status pfmt_log_entry_verify(const pfmt_log_entry *entry, unsigned bundle_version,
                                  const pfmt_services *logs, int64_t time, pfmt_error *error)
{
    const pfmt_service *log = NULL;
    time = entry->promise.size > 0 ? entry->time : time;
    for (size_t index = 0; index < logs->count; index++)
        if (pfmt_bytes_same(logs->items[index].id, entry->log_id) &&
            !(log && pfmt_service_covers(log, time)))
            log = &logs->items[index];
    if (!log)
        return pfmt_fail_foreign(error, "its transparency log is not in the trusted root");
    if (bundle_version == 1 ? entry->promise.size == 0 : !entry->checkpoint)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its log entry has no %s",
                         bundle_version == 1 ? "signed entry timestamp"
                                             : "proof of inclusion with a checkpoint");
    pfmt_arena arena = {0};
    const pfmt_status status = check_with_log(entry, log, &arena, error);
    pfmt_arena_release(&arena);
    PFMT_TRY(status);
    return pfmt_service_covers(log, time)
               ? PFMT_OK
               : pfmt_fail_foreign(error, "its transparency log was not in use at %s",
                                   pfmt_time_show(time).text);
}
