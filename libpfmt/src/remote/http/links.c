#include "remote/http/links.h"

static pfmt_status resolve(char **out, const pfmt_http_client *client, const char *start,
                           size_t length)
{
    char *target = strndup(start, length);
    CURLU *url = curl_url();
    CURLUcode code = target && url ? curl_url_set(url, CURLUPART_URL, pfmt_http_url(client), 0)
                                   : CURLUE_OUT_OF_MEMORY;
    if (code == CURLUE_OK && (code = curl_url_set(url, CURLUPART_URL, target, 0)) == CURLUE_OK)
        code = curl_url_get(url, CURLUPART_URL, out, 0);
    curl_url_cleanup(url);
    free(target);
    return code == CURLUE_OK ? PFMT_OK
           : code == CURLUE_OUT_OF_MEMORY
               ? pfmt_fail_memory(client->error)
               : pfmt_fail_hint(client->error, PFMT_ERR_IO, "ask whoever runs the server",
                                "the link to the next page is no URL");
}

pfmt_status pfmt_http_next_link(char **out, const pfmt_http_client *client)
{
    const char *link;
    *out = NULL;
    for (size_t index = 0; (link = pfmt_http_header(client, "Link", index)); index++) {
        for (const char *start; (start = strchr(link, '<')) && (link = strchr(start, '>'));) {
            const char *quoted = strstr(link, "rel=\"next\"");
            const char *relation = quoted ? quoted : strstr(link, "rel=next");
            if (relation && relation < link + strcspn(link, "<"))
                return resolve(out, client, start + 1, (size_t)(link - start - 1));
        }
    }
    return PFMT_OK;
}
