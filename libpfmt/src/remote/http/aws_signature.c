#include "remote/http/aws_signature.h"

#include <ctype.h>
#include <openssl/hmac.h>
#include <sodium.h>
#include <time.h>

#define METHOD "AWS4-HMAC-SHA256"
#define MAX_HEADERS 16

typedef struct {
    char text[2 * sizeof(pfmt_digest) + 1];
} hex_digest;

typedef struct {
    const pfmt_http_request *request;
    struct curl_slist **headers;
    pfmt_arena arena;
    char moment[sizeof "20270131T120000Z"];
    const char *names, *lines; /* of the headers, in their canonical forms */
} signer;

bool pfmt_aws_is_copy(const pfmt_http_request *request)
{
    return request->headers[0] && pfmt_starts_with(request->headers[0], PFMT_AWS_COPY_SOURCE ":");
}

static hex_digest hex_of(const pfmt_digest *digest)
{
    hex_digest hex;
    sodium_bin2hex(hex.text, sizeof hex.text, digest->bytes, sizeof *digest);
    return hex;
}

static bool add_header(signer *self, const char *line)
{
    struct curl_slist *longer = line ? curl_slist_append(*self->headers, line) : NULL;
    *self->headers = longer ? longer : *self->headers;
    return longer != NULL;
}

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

static bool list_headers(signer *self)
{
    char *names[MAX_HEADERS]; /* each is followed by its value */
    size_t count = 0;
    for (const struct curl_slist *line = *self->headers; line; line = line->next) {
        char *at = count < MAX_HEADERS ? pfmt_arena_copy(&self->arena, line->data) : NULL;
        if (!at)
            return false;
        for (names[count++] = at; *at != ':'; at++)
            *at = (char)tolower((unsigned char)*at);
        *at = '\0';
    }
    qsort(names, count, sizeof *names, compare_names);
    self->names = self->lines = "";
    for (size_t index = 0; index < count && self->names && self->lines; index++) {
        const char *name = names[index], *value = strchr(name, '\0') + 1;
        self->names =
            pfmt_arena_format(&self->arena, "%s%s%s", self->names, index ? ";" : "", name);
        self->lines = pfmt_arena_format(&self->arena, "%s%s:%s\n", self->lines, name,
                                        value + strspn(value, " "));
    }
    return self->names && self->lines;
}

/* Each part of the scope is signed with the key so far, which gives the next key. */
static bool compute(pfmt_digest *result, const char *secret, const char *scope, const char *text)
{
    char *first;
    if (asprintf(&first, "AWS4%s", secret) < 0)
        return false;
    pfmt_digest key, next;
    pfmt_bytes current = pfmt_bytes_of(first);
    bool is_good = true;
    for (size_t length; is_good && *scope; scope += length + (scope[length] == '/')) {
        length = strcspn(scope, "/");
        is_good = HMAC(EVP_sha256(), current.data, (int)current.size, (const uint8_t *)scope,
                       length, next.bytes, NULL);
        key = next;
        current = (pfmt_bytes){key.bytes, sizeof key};
    }
    is_good = is_good && HMAC(EVP_sha256(), current.data, (int)current.size, (const uint8_t *)text,
                              strlen(text), result->bytes, NULL);
    sodium_memzero(&key, sizeof key);
    sodium_memzero(&next, sizeof next);
    pfmt_secret_free(first);
    return is_good;
}

static bool sign(signer *self, const char *body_sha256)
{
    const pfmt_http_request *request = self->request;
    pfmt_arena *arena = &self->arena;
    const char *host = strstr(request->url, "://") + strlen("://"), *path = strchr(host, '/');
    const int path_size = (int)strcspn(path, "?"),
              id_size = (int)strcspn(request->authorization, ":");
    const char *region = request->aws_scope + strlen("aws:amz:"), *service = strchr(region, ':');
    if (!add_header(self, pfmt_arena_format(arena, "Host: %.*s", (int)(path - host), host)) ||
        !add_header(self, pfmt_arena_format(arena, "x-amz-date: %s", self->moment)) ||
        !list_headers(self))
        return false;

    const char *scope = pfmt_arena_format(arena, "%.8s/%.*s/%s/aws4_request", self->moment,
                                          (int)(service - region), region, service + 1);
    const char *canonical = pfmt_arena_format(
        arena, "%s\n%.*s\n%s\n%s\n%s\n%s", request->method, path_size, path,
        path + path_size + (path[path_size] == '?'), self->lines, self->names, body_sha256);
    pfmt_digest digest;
    if (!scope || !canonical ||
        pfmt_sha256_bytes(&digest, pfmt_bytes_of(canonical), NULL) != PFMT_OK)
        return false;
    const char *text =
        pfmt_arena_format(arena, METHOD "\n%s\n%s\n%s", self->moment, scope, hex_of(&digest).text);
    return text && compute(&digest, request->authorization + id_size + 1, scope, text) &&
           add_header(self, pfmt_arena_format(arena,
                                              "Authorization: " METHOD " Credential=%.*s/%s, "
                                              "SignedHeaders=%s, Signature=%s",
                                              id_size, request->authorization, scope, self->names,
                                              hex_of(&digest).text));
}

bool pfmt_aws_sign(struct curl_slist **headers, const pfmt_http_request *request,
                   const char *body_sha256)
{
    signer self = {request, headers};
    const time_t now = time(NULL);
    strftime(self.moment, sizeof self.moment, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &(struct tm){0}));
    const bool is_signed = sign(&self, body_sha256);
    pfmt_arena_release(&self.arena);
    return is_signed;
}
