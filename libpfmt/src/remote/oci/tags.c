#include "remote/oci/tags.h"

#include "remote/http/links.h"
#include "remote/oci/login.h"
#include "remote/oci/referrers.h"

#define MAX_TAGS 100000

static bool names_one(const pfmt_oci_name *place)
{
    return place->is_tag_given || *place->digest.text;
}

static pfmt_status add_named(pfmt_remote_tags *tags, pfmt_remote *remote,
                             const pfmt_oci_name *place)
{
    return PFMT_PUSH(tags->items, tags->count, &remote->error,
                     (pfmt_remote_tag){remote->shown, place->tag, place->digest});
}

/* `name` may be NULL if there is a digest. */
static pfmt_status add(pfmt_remote_tags *tags, pfmt_remote *remote, const char *name,
                       const char *digest, pfmt_error *error)
{
    if (tags->count == MAX_TAGS)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "name one tag", "there are more than %d tags",
                              MAX_TAGS);
    pfmt_remote_tag tag = {pfmt_arena_format(&remote->arena, "%s%s%s", remote->shown,
                                             name ? ":" : "@", name ? name : digest)};
    if (!tag.reference)
        return pfmt_fail_memory(error);
    tag.name = name ? tag.reference + strlen(remote->shown) + 1 : "";
    snprintf(tag.digest.text, sizeof tag.digest, "%s", digest);
    return PFMT_PUSH(tags->items, tags->count, error, tag);
}

static pfmt_status add_page(pfmt_remote_tags *tags, pfmt_name_map *seen, pfmt_remote *remote,
                            const json_t *page, pfmt_error *error)
{
    const json_t *names = json_object_get(page, "tags");
    if (!json_is_array(names) && !json_is_null(names))
        return pfmt_fail_hint(error, PFMT_ERR_IO, "check that the host is a registry",
                              "the server's answer is no list of tags");
    for (size_t index = 0; index < json_array_size(names); index++) {
        const char *name = json_string_value(json_array_get(names, index));
        if (!name || !pfmt_oci_is_tag(name)) {
            pfmt_job_notice(remote->job, "\"%.200s\" is no valid tag, so it is left out",
                            name ? name : "");
        } else if (!pfmt_name_map_has(seen, name)) {
            PFMT_TRY(add(tags, remote, name, "", error));
            PFMT_TRY(pfmt_name_map_add(seen, tags->items[tags->count - 1].name, error));
        }
    }
    return PFMT_OK;
}

static pfmt_status read_page(pfmt_remote_tags *tags, pfmt_name_map *seen,
                             pfmt_http_connection *connection, const char *url)
{
    const pfmt_http_response *response = &connection->response;
    PFMT_TRY(pfmt_http_demand(connection, (pfmt_http_request){"GET", url}, "list the tags"));
    json_t *page = response->text ? json_loadb(response->text, response->size, 0, NULL) : NULL;
    const pfmt_status status =
        add_page(tags, seen, connection->site->settings.remote, page, &connection->error);
    json_decref(page);
    return status;
}

static pfmt_status read_pages(pfmt_remote_tags *tags, pfmt_http_connection *connection)
{
    const pfmt_registry_url first =
        pfmt_registry_url_of((pfmt_registry *)connection->site, "tags/", "list");
    pfmt_name_map seen = {0};
    pfmt_status status = read_page(tags, &seen, connection, first.text);
    size_t idle_count = 0; /* of the pages that brought nothing new */
    for (char *url; status == PFMT_OK &&
                    (status = pfmt_http_next_link(&url, &connection->client)) == PFMT_OK && url;) {
        const size_t before = tags->count;
        status = idle_count < 100 ? read_page(tags, &seen, connection, url)
                                  : pfmt_fail_hint(&connection->error, PFMT_ERR_LIMIT,
                                                   "name one tag", "the list of tags does not end");
        idle_count += tags->count == before;
        curl_free(url);
    }
    pfmt_name_map_release(&seen);
    return status;
}

pfmt_status pfmt_registry_list_tags(pfmt_remote_tags *tags, pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    if (names_one(&registry->place))
        return add_named(tags, remote, &registry->place);
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    return pfmt_http_disconnect(connection, read_pages(tags, connection), &remote->error);
}

/* Other tools leave a manifest without a name, or give it one that is no tag. */
pfmt_status pfmt_layout_list_tags(pfmt_remote_tags *tags, pfmt_remote *remote,
                                  const json_t *descriptors)
{
    if (names_one(remote->state))
        return add_named(tags, remote, remote->state);
    for (size_t index = 0; index < json_array_size(descriptors); index++) {
        const json_t *entry = json_array_get(descriptors, index);
        const char *digest = pfmt_json_text(entry, "digest"),
                   *name = pfmt_json_text(json_object_get(entry, "annotations"), PFMT_OCI_REF_NAME);
        if (digest && pfmt_oci_is_digest(digest) && !pfmt_referrer_is_attestation(entry))
            PFMT_TRY(add(tags, remote, name && pfmt_oci_is_tag(name) ? name : NULL, digest,
                         &remote->error));
    }
    return PFMT_OK;
}
