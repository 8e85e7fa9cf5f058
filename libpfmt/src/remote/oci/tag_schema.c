/*
 * The list of a manifest's referrers in a registry that has no API for them: an index under the tag
 * sha256-HEX. Few such registries have conditional writes, so whoever has read the list just before
 * another's write undoes that write. Each writer therefore waits until such a write would have
 * landed, reads the list again, and restores all that it has seen there.
 */
#include "core/base/clock.h"
#include "remote/oci/registry_referrers.h"

#include <math.h>

#define MAX_ROUNDS 20

/* Another writer may be several times as slow as this one. */
#define SETTLING_FACTOR 4
#define MIN_SETTLING_SECONDS 0.25
#define MAX_SETTLING_SECONDS 10

static pfmt_registry_url index_url(const pfmt_remote *remote)
{
    return pfmt_registry_url_of(remote->state, "manifests/", pfmt_referrers_tag_of(remote).text);
}

pfmt_status pfmt_tag_schema_read(json_t **out, pfmt_http_connection *connection,
                                 const pfmt_remote *remote)
{
    const pfmt_registry_url url = index_url(remote);
    const pfmt_http_response *response = &connection->response;
    *out = NULL;
    PFMT_TRY(pfmt_http_ask(connection, (pfmt_http_request){"GET", url.text, {PFMT_OCI_ACCEPT}}));
    if (response->code == 404)
        return PFMT_OK;
    if (response->code != 200)
        return pfmt_http_refuse(connection, "list its attestations");
    *out = pfmt_registry_listed(connection);
    return *out
               ? PFMT_OK
               : pfmt_fail_hint(&connection->error, PFMT_ERR_IO,
                                "delete that tag, or ask whoever runs the server",
                                "the tag %s should list its attestations, and holds something else",
                                pfmt_referrers_tag_of(remote).text);
}

/* Adds the descriptors that `list` lacks, and counts them. */
static pfmt_status unite(size_t *added, json_t *list, const json_t *others, pfmt_error *error)
{
    *added = 0;
    for (size_t index = 0; index < json_array_size(others); index++) {
        json_t *entry = json_array_get(others, index);
        if (pfmt_descriptors_have(list, entry))
            continue;
        PFMT_TRY(pfmt_json_append(list, json_incref(entry), error));
        ++*added;
    }
    return PFMT_OK;
}

static pfmt_status write_index(pfmt_http_connection *connection, json_t *entries,
                               const char *condition)
{
    const pfmt_registry_url url = index_url(connection->site->settings.remote);
    pfmt_blob body = {0};
    pfmt_status status =
        pfmt_artifact_serialize(&body,
                                json_pack("{s:i, s:s, s:O}", "schemaVersion", 2, "mediaType",
                                          PFMT_OCI_INDEX, "manifests", entries),
                                &connection->error);
    if (status == PFMT_OK)
        status = pfmt_http_ask(connection,
                               (pfmt_http_request){"PUT",
                                                   url.text,
                                                   {"Content-Type: " PFMT_OCI_INDEX, condition},
                                                   .body = &body,
                                                   .size = body.size});
    free((char *)body.text);
    return status;
}

/* A registry refuses an index that names a manifest which someone has deleted. */
static pfmt_status drop_deleted(json_t *entries, pfmt_http_connection *connection)
{
    for (size_t index = pfmt_min(json_array_size(entries), PFMT_MAX_REFERRERS); index-- > 0;) {
        const char *digest = pfmt_json_text(json_array_get(entries, index), "digest");
        if (!digest || !pfmt_oci_is_digest(digest))
            continue;
        const pfmt_registry_url url =
            pfmt_registry_url_of((pfmt_registry *)connection->site, "manifests/", digest);
        PFMT_TRY(
            pfmt_http_ask(connection, (pfmt_http_request){"HEAD", url.text, {PFMT_OCI_ACCEPT}}));
        if (connection->response.code == 404)
            json_array_remove(entries, index);
    }
    return PFMT_OK;
}

/* Makes the index list `*seen` too, which then becomes all that it lists. */
static pfmt_status try_adding(bool *is_done, json_t **seen, pfmt_http_connection *connection,
                              bool is_pruning)
{
    json_t *entries;
    size_t added;
    char condition[200] = "If-None-Match: *";
    PFMT_TRY(pfmt_tag_schema_read(&entries, connection, connection->site->settings.remote));
    const char *tag = pfmt_http_header(&connection->client, "ETag", 0);
    const bool is_conditional = !entries || (tag && *tag == '"' && strlen(tag) < 150);
    if (entries && is_conditional)
        snprintf(condition, sizeof condition, "If-Match: %s", tag);
    if (!entries && !(entries = json_array()))
        return pfmt_fail_memory(&connection->error);
    const pfmt_status status = unite(&added, entries, *seen, &connection->error);
    json_decref(*seen);
    *seen = entries;
    *is_done = added == 0;
    if (status != PFMT_OK || *is_done)
        return status;
    if (is_pruning)
        PFMT_TRY(drop_deleted(entries, connection));
    return write_index(connection, entries, is_conditional ? condition : NULL);
}

static pfmt_status add_until_settled(json_t **seen, const json_t *own,
                                     pfmt_http_connection *connection)
{
    bool is_pruning = false;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        const double start = pfmt_clock_now();
        bool is_done;
        PFMT_TRY(unite(&(size_t){0}, *seen, own, &connection->error)); /* even if one was dropped */
        PFMT_TRY(try_adding(&is_done, seen, connection, is_pruning));
        if (is_done)
            return PFMT_OK;
        const long code = connection->response.code;
        if (code / 100 != 2 && code != 412 && (is_pruning || (code != 400 && code != 404)))
            return pfmt_http_refuse(connection, "update the list of its attestations");
        is_pruning = code == 400 || code == 404;
        const double settling =
            fmax(SETTLING_FACTOR * (pfmt_clock_now() - start), MIN_SETTLING_SECONDS);
        if (!is_pruning)
            PFMT_TRY(
                pfmt_http_stand_back(&connection->client, fmin(settling, MAX_SETTLING_SECONDS)));
    }
    return pfmt_fail_hint(&connection->error, PFMT_ERR_IO, "try again",
                          "others keep changing the list of its attestations");
}

pfmt_status pfmt_tag_schema_add(pfmt_http_connection *connection, const json_t *descriptors)
{
    json_t *seen = json_array();
    const pfmt_status status = seen ? add_until_settled(&seen, descriptors, connection)
                                    : pfmt_fail_memory(&connection->error);
    json_decref(seen);
    return status;
}
