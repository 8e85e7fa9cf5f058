/*
 * The file has a line with a checksum, a line of JSON, the root's text and the policy. Every open
 * of a model reads it, so the root is not parsed and no signature is checked again. The policy is a
 * line of JSON, and then a line for each revoked artifact, which JSON's parser would take far
 * longer over.
 */
#include "follow/state.h"

#include "follow/lock.h"
#include "keys/keyring.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#define FIRST_LINE "pfmt following 1 %016" PRIx64 "\n"
#define FIRST_LINE_SIZE (sizeof "pfmt following 1 0123456789abcdef\n" - 1)
#define ID_LINE_SIZE sizeof(pfmt_artifact_id)
#define MAX_SIZE (16 * PFMT_MIB)
#define LOCK_SECONDS 2

/* What could not be stored, which stands in for the file with that checksum. */
typedef struct {
    uint64_t checksum;
    char text[];
} stand_in;

struct pfmt_policy_cache {
    pfmt_lock lock;
    stand_in *kept;
};

pfmt_status pfmt_policy_cache_new(pfmt_policy_cache **out, pfmt_error *error)
{
    *out = calloc(1, sizeof **out);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

void pfmt_policy_cache_free(pfmt_policy_cache *cache)
{
    if (cache)
        free(cache->kept);
    free(cache);
}

static pfmt_status fail_damaged(pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_IO,
                          "run `pfmt policy follow` again with --force, or `pfmt policy unfollow`",
                          "the record of the followed policy is damaged, so nothing loads");
}

static const char *encode_rules(const pfmt_policy *policy, pfmt_arena *arena)
{
    const pfmt_name_set *ids = &policy->revoked_artifacts;
    pfmt_policy rest = *policy;
    rest.revoked_artifacts = (pfmt_name_set){0};
    json_t *document = pfmt_policy_json(&rest);
    char *line = document ? pfmt_json_format(document, JSON_COMPACT) : NULL;
    char *text =
        line ? pfmt_arena_allocate(arena, strlen(line) + ids->count * ID_LINE_SIZE + 1, 1) : NULL;
    char *end = text ? stpcpy(text, line) : NULL;
    for (size_t index = 0; end && index < ids->count; index++)
        end = stpcpy(stpcpy(end, "\n"), ids->names[index]);
    free(line);
    json_decref(document);
    return text;
}

pfmt_status pfmt_state_encode_policy(const char **out, const char *text, pfmt_arena *arena,
                                     pfmt_error *error)
{
    pfmt_policy *policy;
    PFMT_TRY(pfmt_policy_from_text(&policy, text, strlen(text), error));
    *out = encode_rules(policy, arena);
    pfmt_policy_free(policy);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status decode_rules(pfmt_policy *policy, const char *encoded, pfmt_error *error)
{
    const char *lines = strchrnul(encoded, '\n');
    const size_t count = strlen(lines) / ID_LINE_SIZE;
    pfmt_artifact_id id = {""};
    for (size_t index = 0; index < count; index++) {
        memcpy(id.text, lines + index * ID_LINE_SIZE + 1, sizeof id.text - 1);
        PFMT_TRY(pfmt_name_set_add(&policy->revoked_artifacts, id.text, error));
    }
    json_t *document;
    const pfmt_bytes line = {(const uint8_t *)encoded, (size_t)(lines - encoded)};
    PFMT_TRY(pfmt_json_parse(&document, line, error));
    const pfmt_status status = pfmt_policy_parse(policy, document, error);
    json_decref(document);
    return status;
}

pfmt_status pfmt_state_decode_policy(pfmt_policy **out, const char *encoded, pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_allocate(out, error));
    return pfmt_policy_free_on_error(out, decode_rules(*out, encoded, error));
}

static bool keep_texts(pfmt_state *state)
{
    const char **texts[] = {&state->place.address, &state->place.shown, &state->place.ca_file,
                            &state->former_keys,   &state->name,        &state->id,
                            &state->key_id,        &state->failure};
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++)
        if (*texts[index] && !(*texts[index] = pfmt_arena_copy(&state->arena, *texts[index])))
            return false;
    return true;
}

static pfmt_status decode_header(pfmt_state *state, const json_t *header, const char *rest,
                                 pfmt_error *error)
{
    pfmt_policy_place *place = &state->place;
    json_int_t max_age, handovers, release, expires, fetched_at, failed_at, root_size;
    int is_remote, plain_http;
    if (pfmt_json_unpack(
            header, NULL,
            "{s:s, s:s, s?s, s:b, s:b, s:I, s:s, s:s, s:s, s:s, s:I, s:I, s:I, s:I, s:I, s?s, s:I}",
            "address", &place->address, "shown", &place->shown, "ca_file", &place->ca_file,
            "remote", &is_remote, "plain_http", &plain_http, "max_age", &max_age, "former_keys",
            &state->former_keys, "name", &state->name, "id", &state->id, "key_id", &state->key_id,
            "handovers", &handovers, "release", &release, "expires", &expires, "fetched_at",
            &fetched_at, "failed_at", &failed_at, "failure", &state->failure, "root_size",
            &root_size) != PFMT_OK ||
        (uint64_t)root_size > strlen(rest) || expires <= 0)
        return fail_damaged(error);
    place->is_remote = is_remote;
    place->plain_http = plain_http;
    state->max_age = (uint64_t)max_age;
    state->position = (pfmt_position){(uint64_t)handovers, (uint64_t)release};
    state->expires = (uint64_t)expires;
    state->fetched_at = (uint64_t)fetched_at;
    state->failed_at = (uint64_t)failed_at;
    state->root = pfmt_arena_format(&state->arena, "%.*s", (int)root_size, rest);
    state->policy = rest + root_size;
    return state->root && keep_texts(state) ? PFMT_OK : pfmt_fail_memory(error);
}

/* `text` is what follows the first line, and lies in the state's arena. */
static pfmt_status decode(pfmt_state *state, const char *text, pfmt_error *error)
{
    const size_t length = strcspn(text, "\n");
    json_t *header;
    if (pfmt_json_parse(&header, (pfmt_bytes){(const uint8_t *)text, length}, NULL) ==
        PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    const pfmt_status status =
        text[length] ? decode_header(state, header, text + length + 1, error) : fail_damaged(error);
    json_decref(header);
    return status;
}

static char *encode_header(const pfmt_state *state)
{
    const pfmt_policy_place *place = &state->place;
    json_t *header = json_pack(
        "{s:s, s:s, s:s*, s:b, s:b, s:I, s:s, s:s, s:s, s:s, s:I, s:I, s:I, s:I, s:I, s:s*, s:I}",
        "address", place->address, "shown", place->shown, "ca_file", place->ca_file, "remote",
        place->is_remote, "plain_http", place->plain_http, "max_age", (json_int_t)state->max_age,
        "former_keys", state->former_keys, "name", state->name, "id", state->id, "key_id",
        state->key_id, "handovers", (json_int_t)state->position.handovers, "release",
        (json_int_t)state->position.release, "expires", (json_int_t)state->expires, "fetched_at",
        (json_int_t)state->fetched_at, "failed_at", (json_int_t)state->failed_at, "failure",
        state->failure, "root_size", (json_int_t)strlen(state->root));
    char *line = header ? pfmt_json_format(header, JSON_COMPACT) : NULL;
    json_decref(header);
    return line;
}

/* Returns the whole file, or NULL if memory is short. */
static char *encode(const pfmt_state *state, pfmt_arena *arena)
{
    char *header = encode_header(state);
    const char *body =
        header ? pfmt_arena_format(arena, "%s\n%s%s", header, state->root, state->policy) : NULL;
    free(header);
    return body ? pfmt_arena_format(arena, FIRST_LINE "%s",
                                    (uint64_t)XXH3_64bits(body, strlen(body)), body)
                : NULL;
}

/* Gives what follows the first line. */
static pfmt_status read_checked(const char **out, pfmt_state *state, const pfmt_input *file,
                                pfmt_error *error)
{
    char expected[FIRST_LINE_SIZE + 1];
    if (file->size < FIRST_LINE_SIZE || file->size > MAX_SIZE)
        return fail_damaged(error);
    char *text = pfmt_arena_allocate(&state->arena, file->size + 1, 1);
    if (!text)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_input_read(file, (pfmt_extent){0, file->size}, text, error));
    *out = text + FIRST_LINE_SIZE;
    state->checksum = XXH3_64bits(*out, file->size - FIRST_LINE_SIZE);
    snprintf(expected, sizeof expected, FIRST_LINE, state->checksum);
    return pfmt_starts_with(text, expected) ? PFMT_OK : fail_damaged(error);
}

bool pfmt_keyring_is_following(const pfmt_keyring *keyring)
{
    return lstat(keyring->following_path, &(struct stat){0}) == 0 || errno != ENOENT;
}

/* The caller holds the cache's lock. */
static pfmt_status read_state(pfmt_state *state, const pfmt_follower *follower, pfmt_error *error)
{
    const char *path = follower->keyring->following_path, *text = NULL;
    const stand_in *kept = follower->cache ? follower->cache->kept : NULL;
    pfmt_input file;
    *state = (pfmt_state){0};
    if (!pfmt_keyring_is_following(follower->keyring))
        return PFMT_OK;
    PFMT_TRY(pfmt_input_open(&file, path, error));
    pfmt_status status = read_checked(&text, state, &file, error);
    pfmt_input_close(&file);
    if (status == PFMT_OK && kept && kept->checksum == state->checksum &&
        !(text = pfmt_arena_copy(&state->arena, kept->text)))
        status = pfmt_fail_memory(error);
    return pfmt_error_locate(error, status == PFMT_OK ? decode(state, text, error) : status, path);
}

pfmt_status pfmt_state_read(pfmt_state *state, const pfmt_follower *follower, pfmt_error *error)
{
    if (follower->cache)
        pfmt_lock_take(&follower->cache->lock);
    const pfmt_status status = read_state(state, follower, error);
    if (follower->cache)
        pfmt_lock_give(&follower->cache->lock);
    return status;
}

void pfmt_state_release(pfmt_state *state)
{
    pfmt_arena_release(&state->arena);
    *state = (pfmt_state){0};
}

static bool follows_the_same(const pfmt_state *left, const pfmt_state *right)
{
    return pfmt_same_text(left->id, right->id) && pfmt_same_text(left->root, right->root) &&
           pfmt_same_text(left->place.address, right->place.address) &&
           pfmt_same_text(left->place.ca_file, right->place.ca_file) &&
           left->place.plain_http == right->place.plain_http && left->max_age == right->max_age;
}

static pfmt_status keep_in(pfmt_policy_cache *cache, uint64_t checksum, const char *text,
                           pfmt_error *error)
{
    stand_in *old = cache->kept, *kept = malloc(sizeof *kept + strlen(text) + 1);
    if (!kept)
        return pfmt_fail_memory(error);
    kept->checksum = checksum;
    memcpy(kept->text, text, strlen(text) + 1);
    cache->kept = kept;
    free(old);
    return PFMT_OK;
}

/* One replacement, for which all locks are held. */
typedef struct {
    const pfmt_follower *follower;
    pfmt_state stored;
    pfmt_status access; /* of getting the file's lock, and then of writing the file */
    pfmt_error obstacle;
} replacement;

static pfmt_status replace(pfmt_state_fate *fate, replacement *self, const pfmt_state *old,
                           const pfmt_state *state, pfmt_error *error)
{
    const pfmt_follower *follower = self->follower;
    pfmt_state *stored = &self->stored;
    *fate = PFMT_STATE_OVERTAKEN;
    if (old)
        PFMT_TRY(read_state(stored, follower, error));
    /* A failure is no news once another process has succeeded. */
    if (old && (!follows_the_same(stored, old) ||
                (state->failure && stored->fetched_at != old->fetched_at)))
        return PFMT_OK;
    const char *text = encode(state, &stored->arena);
    if (!text)
        return pfmt_fail_memory(error);
    if (self->access == PFMT_OK)
        self->access =
            pfmt_write_file(follower->keyring->following_path, pfmt_bytes_of(text),
                            PFMT_MODE_PRIVATE, (pfmt_output_kind){.force = true}, &self->obstacle);
    *fate = self->access == PFMT_OK ? PFMT_STATE_STORED : PFMT_STATE_NOT_STORED;
    (void)!pfmt_error_pass_on(error, self->access, &self->obstacle);
    return self->access != PFMT_OK && follower->cache
               ? keep_in(follower->cache, stored->checksum, text + FIRST_LINE_SIZE, error)
               : PFMT_OK;
}

pfmt_status pfmt_state_replace(pfmt_state_fate *fate, const pfmt_state *old,
                               const pfmt_state *state, const pfmt_follower *follower,
                               pfmt_error *error)
{
    replacement self = {follower};
    int lock;
    self.access = pfmt_file_lock(&lock, follower->keyring->following_path, LOCK_SECONDS,
                                 follower->job, &self.obstacle);
    if (follower->cache)
        pfmt_lock_take(&follower->cache->lock);
    const pfmt_status status = replace(fate, &self, old, state, error);
    if (follower->cache)
        pfmt_lock_give(&follower->cache->lock);
    pfmt_file_unlock(lock);
    pfmt_state_release(&self.stored);
    return status;
}

pfmt_status pfmt_policy_unfollow(const pfmt_keyring *keyring, pfmt_error *error)
{
    const char *path = keyring->following_path;
    int lock;
    if (!pfmt_keyring_is_following(keyring))
        return PFMT_OK;
    PFMT_TRY(pfmt_file_lock(&lock, path, LOCK_SECONDS, &(pfmt_job){0}, error));
    const pfmt_status status =
        unlink(path) == 0 || errno == ENOENT ? PFMT_OK : pfmt_fail_errno(error, "remove", path);
    pfmt_file_unlock(lock);
    return status;
}
