/*
 * Recognises a protocol buffer as its parser would take it: with its fields in any order, and with
 * unknown fields and groups among them.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_WIRE_SEARCH_H
#define PFMT_MODEL_FORMATS_SYNTAX_WIRE_SEARCH_H

#include "model/formats/syntax/wire.h"

typedef bool pfmt_field_test(pfmt_wire *wire, pfmt_field field);

/*
 * Whether `message` parses to its end, and has a field that passes `test`. A message that does not
 * parse is no failure of the walk. The fields of a group count as the message's own.
 */
bool pfmt_wire_search(pfmt_wire *wire, pfmt_extent message, pfmt_field_test *test);

/* Sets `found` to the whole file if it is such a message, and empties `found` otherwise. */
PFMT_MUST_CHECK pfmt_status pfmt_wire_search_file(pfmt_extent *found, const pfmt_input *input,
                                                  pfmt_field_test *test, pfmt_error *error);

#endif
