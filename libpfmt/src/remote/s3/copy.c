#include "remote/s3/copy.h"

#include "remote/http/aws_signature.h"
#include "remote/s3/xml.h"

#include <inttypes.h>

/* All buckets are reached through one endpoint, since the same settings choose it. */
bool pfmt_bucket_can_copy(const pfmt_remote *remote, const pfmt_server_copy *copy)
{
    (void)remote;
    return copy->file->parts->tag != NULL;
}

/* The source's metadata is left behind, since it states a digest of bytes that were not read. */
static pfmt_status ask(pfmt_http_connection *connection, pfmt_arena *arena, const char *url,
                       const pfmt_blob *part, const char *condition)
{
    const pfmt_server_copy *copy = connection->site->settings.remote->copy;
    const pfmt_bucket *bucket = copy->source->state;
    const char *path =
        pfmt_arena_format(arena, "/%s/%s%s", bucket->name, bucket->folder, copy->file->name);
    const char *escaped = path ? pfmt_url_escape(arena, path, true) : NULL;
    const pfmt_http_request request = {
        "PUT",
        url,
        {escaped ? pfmt_arena_format(arena, PFMT_AWS_COPY_SOURCE ": %s", escaped) : NULL,
         pfmt_arena_format(arena, PFMT_AWS_COPY_SOURCE "-if-match: %s", copy->file->parts->tag),
         part ? pfmt_arena_format(arena, PFMT_AWS_COPY_SOURCE "-range: bytes=%" PRIu64 "-%" PRIu64,
                                  part->offset, part->offset + part->size - 1)
              : "x-amz-metadata-directive: REPLACE",
         condition}};
    return url && request.headers[0] && request.headers[1] && request.headers[2]
               ? pfmt_http_ask(connection, request)
               : pfmt_fail_memory(&connection->error);
}

pfmt_status pfmt_bucket_copy(pfmt_entity_tag *tag, pfmt_http_connection *connection,
                             const char *url, const pfmt_blob *part, const char *condition)
{
    pfmt_arena arena = {0};
    pfmt_status status = ask(connection, &arena, url, part, condition);
    pfmt_arena_release(&arena);
    PFMT_TRY(status);
    const long code = connection->response.code;
    if (code == 412 && condition)
        return pfmt_fail_to_replace(&connection->error,
                                    "you may not read it; or else the source has just changed");
    if (code == 412)
        return pfmt_fail_hint(&connection->error, PFMT_ERR_IO, "try again",
                              "the source changed after it was checked");
    json_t *answer;
    status = pfmt_bucket_answer(&answer, connection, part ? "CopyPartResult" : "CopyObjectResult",
                                "copy the object on the server");
    const char *text = pfmt_xml_text(answer, "ETag");
    if (status == PFMT_OK && (!*text || strlen(text) >= sizeof *tag || strpbrk(text, "<&")))
        status = pfmt_http_refuse(connection, "copy the object on the server");
    if (status == PFMT_OK)
        snprintf(tag->text, sizeof *tag, "%s", text);
    else if (code != 404)
        connection->site->settings.remote->copy->is_refused = true;
    json_decref(answer);
    return status;
}
