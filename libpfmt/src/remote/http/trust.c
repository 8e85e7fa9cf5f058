#include "remote/http/trust.h"

#include "core/base/environment.h"
#include "remote/base/transport.h"

#include <unistd.h>

#define MAX_BUNDLE_SIZE (8 * PFMT_MIB)

#if CURL_AT_LEAST_VERSION(7, 84, 0)
static pfmt_status append_file(pfmt_http_trust *trust, const char *path, pfmt_error *error)
{
    uint8_t *bytes;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&bytes, &size, path, MAX_BUNDLE_SIZE, error));
    char *longer = realloc(trust->joined.data, trust->joined.len + size + 1);
    if (longer) {
        *(char *)mempcpy(longer + trust->joined.len, bytes, size) = '\n';
        trust->joined = (struct curl_blob){longer, trust->joined.len + size + 1, CURL_BLOB_NOCOPY};
    }
    free(bytes);
    return longer ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status join(pfmt_http_trust *trust, const char *extra_file, pfmt_error *error)
{
    CURL *curl = curl_easy_init();
    char *built_in = NULL;
    if (!curl)
        return pfmt_fail_memory(error);
    curl_easy_getinfo(curl, CURLINFO_CAINFO, &built_in);
    const char *usual = trust->bundle ? trust->bundle : built_in;
    pfmt_status status = append_file(trust, extra_file, error);
    if (status == PFMT_OK && usual && access(usual, R_OK) == 0)
        status = append_file(trust, usual, error);
    curl_easy_cleanup(curl);
    return status;
}
#else
/* This libcurl does not tell where its bundle is. Debian's and Ubuntu's also read a folder of CAs.
 */
static pfmt_status join(pfmt_http_trust *trust, const char *extra_file, pfmt_error *error)
{
    if (access(extra_file, R_OK) != 0)
        return pfmt_fail_errno(error, "read", extra_file);
    trust->bundle = trust->own_path = strdup(extra_file);
    return trust->bundle ? PFMT_OK : pfmt_fail_memory(error);
}
#endif

pfmt_status pfmt_http_trust_load(pfmt_http_trust *trust, const char *extra_file, pfmt_error *error)
{
    *trust =
        (pfmt_http_trust){pfmt_environment("CURL_CA_BUNDLE"), pfmt_environment("SSL_CERT_DIR")};
    trust->bundle = trust->bundle ? trust->bundle : pfmt_environment("SSL_CERT_FILE");
    return extra_file ? join(trust, extra_file, error) : PFMT_OK;
}

bool pfmt_http_trust_apply(const pfmt_http_trust *trust, CURL *curl)
{
    if (trust->folder && curl_easy_setopt(curl, CURLOPT_CAPATH, trust->folder) != CURLE_OK)
        return false;
#if CURL_AT_LEAST_VERSION(7, 84, 0)
    if (trust->joined.data)
        return curl_easy_setopt(curl, CURLOPT_CAINFO_BLOB, &trust->joined) == CURLE_OK;
#endif
    return !trust->bundle || curl_easy_setopt(curl, CURLOPT_CAINFO, trust->bundle) == CURLE_OK;
}

void pfmt_http_trust_release(pfmt_http_trust *trust)
{
    free(trust->own_path);
    free(trust->joined.data);
    *trust = (pfmt_http_trust){0};
}
