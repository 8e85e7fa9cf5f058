#include "remote/http/pages.h"

pfmt_status pfmt_http_next_page(const char **url, pfmt_arena *arena,
                                pfmt_http_connection *connection, const char *root)
{
    const char *link;
    *url = NULL;
    for (size_t index = 0; (link = pfmt_http_header(&connection->client, "Link", index)); index++) {
        for (const char *start; (start = strchr(link, '<')) && (link = strchr(start, '>'));) {
            const size_t length = strcspn(link, "<");
            if (!memmem(link, length, "rel=\"next\"", strlen("rel=\"next\"")) &&
                !memmem(link, length, "rel=next", strlen("rel=next")))
                continue;
            *url = pfmt_arena_format(arena, "%s%.*s", start[1] == '/' ? root : "",
                                     (int)(link - start - 1), start + 1);
            return *url ? PFMT_OK : pfmt_fail_memory(&connection->error);
        }
    }
    return PFMT_OK;
}
