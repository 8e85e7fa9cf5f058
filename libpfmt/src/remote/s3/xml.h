/* Reading S3's answers, on Expat. */
#ifndef PFMT_REMOTE_S3_XML_H
#define PFMT_REMOTE_S3_XML_H

#include "core/base/json.h"

/*
 * Returns the root element, or NULL unless the text is XML with this root, or any if `root` is
 * NULL. An element with children is an object that has an array for each name. Any other element is
 * its text.
 */
json_t *pfmt_xml_parse(const char *text, size_t size, const char *root);

/* Returns the first child with this name, or NULL. `element` may be NULL. */
const json_t *pfmt_xml_child(const json_t *element, const char *name);

/* Returns the text of the first child with this name, or "". `element` may be NULL. */
const char *pfmt_xml_text(const json_t *element, const char *name);

#endif
