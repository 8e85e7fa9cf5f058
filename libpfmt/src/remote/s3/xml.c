#include "remote/s3/xml.h"

#include <expat.h>

#define MAX_DEPTH 16
#define MAX_TEXT_SIZE 4096

typedef struct {
    XML_Parser parser;
    json_t *
        open[MAX_DEPTH + 1]; /* the objects of the enclosing elements; NULL until one has a child */
    size_t depth;
    char text[MAX_TEXT_SIZE];
    size_t size;
} builder;

static void on_start(void *user, const char *name, const char **attributes)
{
    (void)name, (void)attributes;
    builder *self = user;
    if (self->depth == MAX_DEPTH)
        XML_StopParser(self->parser, XML_FALSE);
    else
        self->open[++self->depth] = NULL;
    self->size = 0;
}

static void on_text(void *user, const char *text, int length)
{
    builder *self = user;
    const size_t size = pfmt_min((size_t)length, sizeof self->text - self->size);
    memcpy(self->text + self->size, text, size);
    self->size += size;
}

static void on_end(void *user, const char *name)
{
    builder *self = user;
    if (self->depth == 0)
        return;
    json_t *value =
        self->open[self->depth] ? self->open[self->depth] : json_stringn(self->text, self->size);
    json_t **parent = &self->open[--self->depth];
    *parent = *parent ? *parent : json_object();
    pfmt_json_put_entry(parent, name, value);
    if (!*parent)
        XML_StopParser(self->parser, XML_FALSE);
}

/* S3 declares no document type, and only a document type can define entities that expand. */
static void on_doctype(void *user, const char *name, const char *system_id, const char *public_id,
                       int has_subset)
{
    (void)name, (void)system_id, (void)public_id, (void)has_subset;
    XML_StopParser(((builder *)user)->parser, XML_FALSE);
}

json_t *pfmt_xml_parse(const char *text, size_t size, const char *root)
{
    builder self = {XML_ParserCreate(NULL)};
    if (!self.parser)
        return NULL;
    XML_SetUserData(self.parser, &self);
    XML_SetElementHandler(self.parser, on_start, on_end);
    XML_SetCharacterDataHandler(self.parser, on_text);
    XML_SetStartDoctypeDeclHandler(self.parser, on_doctype);
    const bool is_valid =
        text && XML_Parse(self.parser, text, (int)size, XML_TRUE) == XML_STATUS_OK;
    const json_t *roots = root ? json_object_get(self.open[0], root)
                               : json_object_iter_value(json_object_iter(self.open[0]));
    json_t *found = is_valid ? json_incref(json_array_get(roots, 0)) : NULL;
    for (size_t depth = 0; depth <= self.depth; depth++)
        json_decref(self.open[depth]);
    XML_ParserFree(self.parser);
    return found;
}

const json_t *pfmt_xml_child(const json_t *element, const char *name)
{
    return json_array_get(json_object_get(element, name), 0);
}

const char *pfmt_xml_text(const json_t *element, const char *name)
{
    const char *text = json_string_value(pfmt_xml_child(element, name));
    return text ? text : "";
}
