#include "model/source/hub_reference.h"

static const char *const types[] = {"models/", "datasets/", "spaces/", "kernels/", "buckets/"};

/* The refs of pull requests and of conversions are the only revisions with plain slashes. */
static size_t revision_length(const char *text)
{
    size_t start = 0;
    if (pfmt_starts_with(text, "refs/pr/"))
        start = strlen("refs/pr/");
    if (pfmt_starts_with(text, "refs/convert/"))
        start = strlen("refs/convert/");
    return start + strcspn(text + start, "/");
}

pfmt_hub_reference pfmt_hub_reference_split(const char *text)
{
    pfmt_hub_reference parts = {""};
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        if (pfmt_starts_with(text, types[index])) {
            parts.type = index > 0 ? types[index] : "";
            text += strlen(types[index]);
            break;
        }
    }
    text += strspn(text, "/");
    size_t length = strcspn(text, "/@");
    if (text[length] == '/' && strcspn(text + length + 1, "/") > 0)
        length += 1 + strcspn(text + length + 1, "/@");
    parts.id = (pfmt_bytes){(const uint8_t *)text, length};
    text += length;
    if (*text == '@') {
        parts.revision = (pfmt_bytes){(const uint8_t *)text + 1, revision_length(text + 1)};
        text += 1 + parts.revision.size;
    }
    parts.path = text;
    return parts;
}
