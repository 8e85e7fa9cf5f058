/*
 * The INI files of Python's configparser. The C libraries for INI cut long lines and section names,
 * and take any indented line for the rest of a value, so they would miss keys that Python sees.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_CONFIG_PARSER_H
#define PFMT_MODEL_FORMATS_SYNTAX_CONFIG_PARSER_H

#include "core/base/json.h"

/*
 * Makes an object of sections, each an object of strings, from UTF-8 text. Lines that Python would
 * refuse are passed over.
 */
PFMT_MUST_CHECK pfmt_status pfmt_config_parser_read(json_t **out, pfmt_bytes text,
                                                    pfmt_error *error);

#endif
