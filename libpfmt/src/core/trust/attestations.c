#include "core/trust/attestations.h"

#include "core/base/moment.h"
#include "core/trust/approvals.h"

#include <sodium.h>
#include <stdio.h>
#include <strings.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
#define MAX_NAME_LENGTH 64
#define MAX_URI_LENGTH 1024

/* Anyone can write these lines, so what parsing them may cost is bounded. None shorter holds one.
 */
#define MIN_LINE_SIZE 200
#define MAX_LINE_VALUES 1000
#define MAX_STATEMENT_VALUES 2000000

/* Trying keys stops after about a second. A trial costs as much as hashing this many bytes more. */
#define MAX_TRIAL_COST (512 * PFMT_MIB)
#define TRIAL_COST (32 * PFMT_KIB)

/* One envelope, while it is read. */
typedef struct {
    pfmt_attestations *set;
    const pfmt_policy *policy;
    json_t *statement;
    const json_t *notes; /* the annotations of the subject that is this file */
    uint8_t *signed_bytes;
    size_t signed_size;
    bool has_tried; /* a key on one of its signatures */
} reading;

bool pfmt_is_attestation_type(const char *text)
{
    const size_t length = strlen(text), start = strspn(text, NAME_LETTERS "+");
    for (size_t at = 0; at < length; at++)
        if (text[at] <= ' ' || text[at] > '~')
            return false;
    return text[start] == ':'
               ? start > 0 && length <= MAX_URI_LENGTH
               : length > 0 && length <= MAX_NAME_LENGTH && strspn(text, NAME_LETTERS) == length;
}

const char *pfmt_attestation_type(const char *predicate_type)
{
    const size_t length = strlen(PFMT_TYPE_PREFIX);
    const bool is_short =
        pfmt_starts_with(predicate_type, PFMT_TYPE_PREFIX) && !strchr(predicate_type + length, ':');
    return predicate_type + (is_short ? length : 0);
}

uint8_t *pfmt_dsse_encode(size_t *size, pfmt_bytes statement)
{
    char start[96];
    const size_t length = (size_t)snprintf(start, sizeof start, "DSSEv1 %zu %s %zu ",
                                           strlen(PFMT_IN_TOTO), PFMT_IN_TOTO, statement.size);
    uint8_t *bytes = malloc(*size = length + statement.size);
    if (bytes)
        memcpy(mempcpy(bytes, start, length), statement.data, statement.size);
    return bytes;
}

/* DSSE allows both alphabets. */
static bool decode_base64(uint8_t *bytes, size_t *size, size_t capacity, const char *text)
{
    const int variant = strpbrk(text, "-_") ? sodium_base64_VARIANT_URLSAFE_NO_PADDING
                                            : sodium_base64_VARIANT_ORIGINAL_NO_PADDING;
    return sodium_base642bin(bytes, capacity, text, strlen(text), "=", size, NULL, variant) == 0;
}

static bool may_try(const reading *self)
{
    return !self->has_tried || self->set->trial_cost < MAX_TRIAL_COST;
}

/* An envelope's first trial is free, so no other line can keep pfmt's own from counting. */
static bool is_signed_by(reading *self, const uint8_t *signature, const pfmt_identity *key)
{
    self->set->trial_cost += self->has_tried ? TRIAL_COST + self->signed_size : 0;
    self->has_tried = true;
    return pfmt_identity_has_signed(key, signature,
                                    (pfmt_bytes){self->signed_bytes, self->signed_size});
}

static const pfmt_identity *find_signer(pfmt_identity *named, reading *self,
                                        const uint8_t *signature)
{
    const char *text = pfmt_json_text(self->notes, "attester");
    if (text && may_try(self) && pfmt_identity_parse(named, text, NULL) == PFMT_OK &&
        is_signed_by(self, signature, named))
        return named;
    const pfmt_identity *key;
    for (size_t index = 0; may_try(self) && (key = pfmt_policy_approver(self->policy, index));
         index++)
        if (is_signed_by(self, signature, key))
            return key;
    return NULL;
}

static const char *keep_text(pfmt_arena *arena, json_t *string)
{
    const char *kept = string ? pfmt_arena_copy(arena, json_string_value(string)) : NULL;
    json_decref(string);
    return kept;
}

static pfmt_status add_signature(reading *self, pfmt_attestation item, const char *text,
                                 pfmt_error *error)
{
    pfmt_attestations *set = self->set;
    uint8_t signature[PFMT_SIGNATURE_SIZE];
    size_t size = 0;
    pfmt_identity named;
    if (set->count == PFMT_MAX_ATTESTATIONS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d attestations",
                         PFMT_MAX_ATTESTATIONS);
    const bool is_ed25519 =
        text && decode_base64(signature, &size, sizeof signature, text) && size == sizeof signature;
    const pfmt_identity *key = is_ed25519 ? find_signer(&named, self, signature) : NULL;
    if (key && (!(item.key_id = pfmt_arena_copy(&set->arena, key->id)) ||
                !(item.public_key = keep_text(&set->arena, pfmt_identity_json(key)))))
        return pfmt_fail_memory(error);
    return PFMT_PUSH(set->items, set->count, error, item);
}

/* An expiry that cannot be read has passed. One in milliseconds would otherwise never do so. */
static uint64_t expiry_of(const json_t *expires)
{
    const json_int_t moment = json_integer_value(expires);
    return !expires ? 0 : moment > 0 && moment <= PFMT_LAST_MOMENT ? (uint64_t)moment : 1;
}

static pfmt_status add_signatures(reading *self, json_t *envelope, pfmt_error *error)
{
    pfmt_attestations *set = self->set;
    const json_t *signatures = json_object_get(envelope, "signatures");
    const json_t *predicate = json_object_get(self->statement, "predicate");
    char *text =
        json_is_object(predicate) ? pfmt_json_format(predicate, JSON_COMPACT) : strdup("{}");
    pfmt_attestation item = {pfmt_arena_copy(&set->arena, pfmt_attestation_type(pfmt_json_text(
                                                              self->statement, "predicateType"))),
                             .predicate = text ? pfmt_arena_copy(&set->arena, text) : NULL,
                             .expires = expiry_of(json_object_get(self->notes, "expires"))};
    free(text);
    if (!item.type || !item.predicate || (!set->envelopes && !(set->envelopes = json_array())))
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < json_array_size(signatures); index++)
        PFMT_TRY(add_signature(self, item, pfmt_json_text(json_array_get(signatures, index), "sig"),
                               error));
    return pfmt_json_append(set->envelopes, json_incref(envelope), error);
}

/* Comparing each envelope with all earlier ones would take minutes on hostile input. */
static pfmt_status add_unless_known(reading *self, json_t *envelope, pfmt_error *error)
{
    pfmt_attestations *set = self->set;
    char *text = pfmt_json_format(envelope, JSON_COMPACT | JSON_SORT_KEYS);
    pfmt_status status =
        text && (set->known || (set->known = json_object())) ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK && !json_object_get(set->known, text)) {
        status = add_signatures(self, envelope, error);
        if (status == PFMT_OK)
            status = pfmt_json_set(set->known, text, json_true(), error);
    }
    free(text);
    return status;
}

static bool is_statement(const json_t *statement)
{
    const char *type = pfmt_json_text(statement, "predicateType");
    const json_t *predicate = json_object_get(statement, "predicate");
    return pfmt_same_text(pfmt_json_text(statement, "_type"), PFMT_IN_TOTO_STATEMENT) && type &&
           strchr(type, ':') && pfmt_is_attestation_type(type) &&
           (!predicate || json_is_null(predicate) || json_is_object(predicate));
}

/* Leaves the statement NULL if the envelope holds none. */
static pfmt_status open_envelope(reading *self, const json_t *envelope, pfmt_error *error)
{
    const char *text = pfmt_json_text(envelope, "payload");
    if (!text || !pfmt_same_text(pfmt_json_text(envelope, "payloadType"), PFMT_IN_TOTO) ||
        json_array_size(json_object_get(envelope, "signatures")) == 0)
        return PFMT_OK;
    uint8_t *payload = malloc(strlen(text) + 1);
    size_t size = 0;
    pfmt_status status = payload ? PFMT_OK : PFMT_ERR_MEMORY;
    if (payload && decode_base64(payload, &size, strlen(text), text) &&
        pfmt_json_count_values((pfmt_bytes){payload, size}) <= MAX_STATEMENT_VALUES)
        status = pfmt_json_parse(&self->statement, (pfmt_bytes){payload, size}, NULL);
    if (self->statement &&
        !(self->signed_bytes = pfmt_dsse_encode(&self->signed_size, (pfmt_bytes){payload, size})))
        status = PFMT_ERR_MEMORY;
    free(payload);
    return status == PFMT_ERR_MEMORY ? pfmt_fail_memory(error) : PFMT_OK;
}

static const json_t *find_subject(const json_t *statement, const char *artifact)
{
    const json_t *subjects = json_object_get(statement, "subject");
    for (size_t index = 0; index < json_array_size(subjects); index++) {
        const json_t *subject = json_array_get(subjects, index);
        const char *digest = pfmt_json_text(json_object_get(subject, "digest"), "sha256");
        if (digest && strcasecmp(digest, artifact + strlen(PFMT_ARTIFACT_PREFIX)) == 0)
            return subject;
    }
    return NULL;
}

static pfmt_status add_envelope(pfmt_attestations *set, json_t *envelope, const char *artifact,
                                const pfmt_policy *policy, pfmt_error *error)
{
    reading self = {set, policy};
    pfmt_status status = open_envelope(&self, envelope, error);
    const json_t *subject = find_subject(self.statement, artifact);
    self.notes = json_object_get(subject, "annotations");
    if (!is_statement(self.statement))
        set->unreadable_count++;
    else if (!subject)
        set->foreign_count++;
    else if (status == PFMT_OK)
        status = add_unless_known(&self, envelope, error);
    free(self.signed_bytes);
    json_decref(self.statement);
    return status;
}

static pfmt_status add_line(pfmt_attestations *set, pfmt_bytes line, const char *artifact,
                            const pfmt_policy *policy, pfmt_error *error)
{
    static const char mark[] = "\xef\xbb\xbf"; /* of byte order; joined files can have several */
    json_t *value = NULL;
    if (pfmt_bytes_start_with(line, mark))
        line = (pfmt_bytes){line.data + strlen(mark), line.size - strlen(mark)};
    if (line.size == 0 || pfmt_bytes_equal(line, "\r"))
        return PFMT_OK;
    if (line.size < MIN_LINE_SIZE || pfmt_json_count_values(line) > MAX_LINE_VALUES) {
        set->unreadable_count++;
        return PFMT_OK;
    }
    if (pfmt_json_parse(&value, line, NULL) == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    /* cosign wraps the envelope in a Sigstore bundle. */
    json_t *wrapped = json_object_get(value, "dsseEnvelope");
    const pfmt_status status =
        add_envelope(set, wrapped ? wrapped : value, artifact, policy, error);
    json_decref(value);
    return status;
}

pfmt_status pfmt_attestations_add(pfmt_attestations *set, pfmt_bytes lines, const char *artifact,
                                  const pfmt_policy *policy, pfmt_error *error)
{
    if (lines.size > PFMT_MAX_ATTESTATIONS_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "its attestations take more than 16 MiB");
    PFMT_TRY(pfmt_crypto_init(error));
    while (lines.size > 0) {
        const uint8_t *end = memchr(lines.data, '\n', lines.size);
        const size_t length = end ? (size_t)(end - lines.data) : lines.size;
        PFMT_TRY(add_line(set, (pfmt_bytes){lines.data, length}, artifact, policy, error));
        lines = end ? (pfmt_bytes){end + 1, lines.size - length - 1} : (pfmt_bytes){0};
    }
    return PFMT_OK;
}

char *pfmt_attestations_format(const pfmt_attestations *set)
{
    char *lines = NULL;
    size_t size;
    FILE *stream = open_memstream(&lines, &size);
    bool is_whole = stream != NULL;
    for (size_t index = 0; is_whole && index < json_array_size(set->envelopes); index++) {
        char *line = pfmt_json_format(json_array_get(set->envelopes, index), JSON_COMPACT);
        is_whole = line && fprintf(stream, "%s\n", line) > 0;
        free(line);
    }
    if (stream && fclose(stream) == 0 && is_whole)
        return lines;
    free(lines);
    return NULL;
}

void pfmt_attestations_release(pfmt_attestations *set)
{
    json_decref(set->envelopes);
    json_decref(set->known);
    free(set->items);
    pfmt_arena_release(&set->arena);
    *set = (pfmt_attestations){0};
}
