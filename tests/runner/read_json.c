/* Prints a line for each file: what the reader of other programs' JSON makes of it, or "refused".
 */
#include "model/formats/syntax/config.h"

#include <stdio.h>

int main(int count, char **paths)
{
    for (int index = 1; index < count; index++) {
        pfmt_input input;
        json_t *value;
        if (pfmt_input_open(&input, paths[index], NULL) != PFMT_OK)
            return 1;
        if (pfmt_config_parse(&value, &input, NULL) != PFMT_OK)
            fputs("refused", stdout);
        else if (json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_ENSURE_ASCII) != 0)
            return 1;
        putchar('\n');
        json_decref(value);
        pfmt_input_close(&input);
    }
    return 0;
}
