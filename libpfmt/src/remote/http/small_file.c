#include "remote/http/small_file.h"

#include <pfmt/describe.h>

typedef struct {
    pfmt_http_connection *connection;
    size_t limit;
    char *text;
    size_t size;
} body;

static pfmt_status receive(void *user, const char *bytes, size_t size, bool *has_enough)
{
    body *self = user;
    *has_enough = false;
    if (size > self->limit - self->size)
        return pfmt_fail_hint(&self->connection->error, PFMT_ERR_LIMIT, "ask whoever stores it",
                              "the server sends more than %s",
                              pfmt_describe_size(self->limit).text);
    char *text = realloc(self->text, self->size + size + 1);
    if (!text)
        return pfmt_fail_memory(&self->connection->error);
    pfmt_http_note_moved(&self->connection->client, (pfmt_extent){self->size, size});
    *(char *)mempcpy(text + self->size, bytes, size) = '\0';
    self->text = text;
    self->size += size;
    return PFMT_OK;
}

static pfmt_status persist(body *self, const char *url, const char *accept)
{
    pfmt_http_connection *connection = self->connection;
    for (int attempt = 0;; attempt++) {
        self->size = 0;
        const pfmt_status status = pfmt_http_ask(
            connection, (pfmt_http_request){
                            "GET", url, {accept}, .receive = receive, self, .is_fragile = true});
        if (status == PFMT_OK || !connection->response.was_cut ||
            !pfmt_http_has_patience(&connection->client, attempt))
            return status;
        PFMT_TRY(pfmt_http_pause(&connection->client, attempt));
    }
}

pfmt_status pfmt_http_ask_for_file(pfmt_http_connection *connection, const char *url,
                                   const char *accept, size_t limit)
{
    body self = {connection, limit};
    const pfmt_status status = persist(&self, url, accept);
    if (status != PFMT_OK || connection->response.code != 200 || self.size == 0) {
        free(self.text);
        return status;
    }
    pfmt_http_note_finished(&connection->client);
    connection->response.text = self.text;
    connection->response.size = self.size;
    return PFMT_OK;
}

void pfmt_http_take_file(uint8_t **out, size_t *size, pfmt_http_connection *connection)
{
    pfmt_http_response *response = &connection->response;
    if (response->code != 200)
        return;
    *out = (uint8_t *)response->text;
    *size = response->size;
    response->text = NULL;
    response->size = 0;
}
