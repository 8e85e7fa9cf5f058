/*
 * The INI files of Python's configparser. The C libraries for INI cut long lines and section names,
 * and take any indented line for the rest of a value, so they would miss keys that Python sees.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_CONFIG_PARSER_H
#define PFMT_MODEL_FORMATS_SYNTAX_CONFIG_PARSER_H

#include "core/base/json.h"

/*
 * Makes an object of sections, each an object of strings, from UTF-8 text. A value that starts
 * below its key starts with a line break. Lines that Python would refuse are passed over, and of
 * two equal names the later counts. `bad_line` gets the number of the first such line, or 0.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_parser_read(json_t **out, size_t *bad_line, pfmt_bytes text,
                                                    pfmt_error *error);

#endif
