#include "remote/oci/registry_referrers.h"

#include "remote/http/links.h"
#include "remote/http/small_file.h"

#define MAX_PAGES 1000

static bool is_refusal(long code)
{
    return code >= 400 && code != 401 && !pfmt_http_is_temporary(code);
}

json_t *pfmt_registry_listed(const pfmt_http_connection *connection)
{
    const pfmt_http_response *response = &connection->response;
    json_t *index = response->code == 200 && response->text
                        ? json_loadb(response->text, response->size, 0, NULL)
                        : NULL;
    json_t *entries = json_object_get(index, "manifests");
    /* Go writes an empty list as null. */
    entries = json_is_array(entries)  ? json_incref(entries)
              : json_is_null(entries) ? json_array()
                                      : NULL;
    json_decref(index);
    return entries;
}

/* Registries without the API answer in many ways. `*out` is then NULL. */
static pfmt_status ask_api(json_t **out, pfmt_http_connection *connection,
                           const pfmt_remote *remote)
{
    const pfmt_registry *registry = (pfmt_registry *)connection->site;
    const pfmt_registry_url url =
        pfmt_registry_url_of(registry, "referrers/", remote->manifest_digest.text);
    *out = NULL;
    PFMT_TRY(pfmt_http_ask(connection,
                           (pfmt_http_request){"GET", url.text, {"Accept: " PFMT_OCI_INDEX}}));
    *out = pfmt_registry_listed(connection);
    return pfmt_http_is_temporary(connection->response.code)
               ? pfmt_http_refuse(connection, "list its attestations")
               : PFMT_OK;
}

/* Takes over `page`. `is_cut` is set if there is no room for all. */
static pfmt_status add_page(bool *is_cut, json_t *found, json_t *page, pfmt_error *error)
{
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && !*is_cut && index < json_array_size(page);
         index++) {
        const json_t *entry = json_array_get(page, index);
        const char *digest = pfmt_json_text(entry, "digest");
        if (!pfmt_referrer_may_be_attestation(entry) || !digest || !pfmt_oci_is_digest(digest))
            continue;
        /* The rest of a descriptor can be of any size. */
        const json_int_t size = json_integer_value(json_object_get(entry, "size"));
        *is_cut = json_array_size(found) == PFMT_MAX_REFERRERS;
        if (!*is_cut)
            status = pfmt_json_append(found,
                                      json_pack("{s:s, s:s, s:I}", "mediaType", PFMT_OCI_MANIFEST,
                                                "digest", digest, "size", size),
                                      error);
    }
    json_decref(page);
    return status;
}

/* `*out` is NULL after the last page. */
static pfmt_status ask_next(json_t **out, pfmt_http_connection *connection)
{
    char *url;
    *out = NULL;
    PFMT_TRY(pfmt_http_next_link(&url, &connection->client));
    if (!url)
        return PFMT_OK;
    const pfmt_status status =
        pfmt_http_ask(connection, (pfmt_http_request){"GET", url, {"Accept: " PFMT_OCI_INDEX}});
    curl_free(url);
    PFMT_TRY(status);
    *out = pfmt_registry_listed(connection);
    return *out ? PFMT_OK : pfmt_http_refuse(connection, "list its attestations");
}

static pfmt_status list_referrers(json_t *found, pfmt_http_connection *connection,
                                  const pfmt_remote *remote)
{
    json_t *page;
    bool is_cut = false;
    PFMT_TRY(ask_api(&page, connection, remote));
    if (!page) {
        PFMT_TRY(pfmt_tag_schema_read(&page, connection, remote));
        PFMT_TRY(add_page(&is_cut, found, page, &connection->error));
        page = NULL;
    }
    for (size_t count = 1; page; count++) {
        PFMT_TRY(add_page(&is_cut, found, page, &connection->error));
        is_cut |= count == MAX_PAGES;
        if (is_cut)
            break;
        PFMT_TRY(ask_next(&page, connection));
    }
    if (is_cut)
        pfmt_job_notice(remote->job, "%.500s has too many referrers, so only the first are read",
                        remote->shown);
    return PFMT_OK;
}

static pfmt_status ask_for_content(char **out, pfmt_http_connection *connection,
                                   const pfmt_blob *wanted, bool is_manifest)
{
    const pfmt_registry_url url =
        pfmt_registry_url_of((pfmt_registry *)connection->site,
                             is_manifest ? "manifests/" : "blobs/", wanted->digest.text);
    pfmt_http_response *response = &connection->response;
    PFMT_TRY(pfmt_http_ask_for_file(
        connection, url.text, is_manifest ? "Accept: " PFMT_OCI_MANIFEST : NULL, wanted->size));
    if (response->code == 404) /* someone has deleted it */
        return PFMT_OK;
    if (response->code != 200) {
        const pfmt_status status = pfmt_http_refuse(connection, "get an attestation");
        return is_refusal(response->code) ? PFMT_ERR_ABSENT : status;
    }
    *out = response->text;
    response->text = NULL;
    return PFMT_OK;
}

static pfmt_status get_content(char **out, pfmt_remote *remote, const pfmt_blob *wanted,
                               bool is_manifest, pfmt_error *error)
{
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, error));
    return pfmt_http_disconnect(connection, ask_for_content(out, connection, wanted, is_manifest),
                                error);
}

pfmt_status pfmt_registry_get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                           const pfmt_remote_file *file, pfmt_error *error)
{
    (void)file;
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, error));
    json_t *found = json_array();
    pfmt_status status = pfmt_http_disconnect(connection,
                                              found ? list_referrers(found, connection, remote)
                                                    : pfmt_fail_memory(&connection->error),
                                              error);
    if (status == PFMT_OK)
        status = pfmt_referrers_read(out, size, remote, found, get_content, error);
    json_decref(found);
    return status;
}

static pfmt_status send_referrer(pfmt_referrer *made, pfmt_http_connection *connection,
                                 const json_t *envelope, pfmt_media_types types)
{
    pfmt_registry *registry = (pfmt_registry *)connection->site;
    pfmt_error *error = &connection->error;
    pfmt_http_response_release(&connection->response);
    PFMT_TRY(pfmt_referrer_describe(made, registry->site.settings.remote, envelope, types, error));
    PFMT_TRY(pfmt_registry_upload(&(bool){0}, registry, &made->config, 0, error));
    PFMT_TRY(pfmt_registry_upload(&(bool){0}, registry, &made->envelope, 0, error));
    return pfmt_registry_send_manifest(connection, &made->manifest, made->manifest.digest.text);
}

static pfmt_status attach(json_t *sent, pfmt_http_connection *connection,
                          const pfmt_attestations *set)
{
    pfmt_referrer made = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(set->envelopes); index++) {
        const json_t *envelope = json_array_get(set->envelopes, index);
        status = send_referrer(&made, connection, envelope, PFMT_MODELPACK_TYPES);
        if (status != PFMT_OK && pfmt_registry_refuses_types(connection))
            status = send_referrer(&made, connection, envelope, PFMT_IMAGE_TYPES);
        if (status == PFMT_OK)
            status = pfmt_json_append(sent, json_incref(made.descriptor), &connection->error);
    }
    pfmt_referrer_release(&made);
    PFMT_TRY(status);

    /* This is the question that readers ask, so they will look where the entries are. */
    json_t *page;
    PFMT_TRY(ask_api(&page, connection, connection->site->settings.remote));
    const bool has_api = page != NULL;
    json_decref(page);
    return has_api ? PFMT_OK : pfmt_tag_schema_add(connection, sent);
}

pfmt_status pfmt_registry_add_attestations(pfmt_remote *remote, const pfmt_remote_file *file,
                                           const pfmt_attestations *set, const char *id)
{
    (void)file, (void)id;
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    /* Some registries answer a token that only reads with a refusal, and not with a challenge. */
    if (!registry->writes)
        PFMT_TRY(pfmt_http_site_authorize(&registry->site, "", "", &remote->error));
    registry->writes = true;
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    json_t *sent = json_array();
    const pfmt_status status =
        sent ? attach(sent, connection, set) : pfmt_fail_memory(&connection->error);
    json_decref(sent);
    return pfmt_error_within(&remote->error,
                             pfmt_http_disconnect(connection, status, &remote->error),
                             PFMT_NOT_ATTACHED);
}
