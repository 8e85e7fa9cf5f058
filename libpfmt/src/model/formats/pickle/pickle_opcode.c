#include "model/formats/pickle/pickle_opcode.h"

const pfmt_pickle_effect pfmt_pickle_effects[256] = {
    [OP_STOP] = {true, false, 1, 0},
    [OP_MARK] = {true},
    [OP_POP] = {true, false, 1, 0},
    [OP_POP_MARK] = {true, true},
    [OP_DUP] = {true},
    [OP_PROTO] = {true, .argument = {PFMT_ARGUMENT_FIXED, 1}},
    [OP_FRAME] = {true, .argument = {PFMT_ARGUMENT_FIXED, 8}},
    [OP_READONLY_BUFFER] = {true},
    [OP_TUPLE1] = {true, false, 1, 1, .builds = true},
    [OP_TUPLE2] = {true, false, 2, 1, .builds = true},
    [OP_TUPLE3] = {true, false, 3, 1, .builds = true},
    [OP_TUPLE] = {true, true, 0, 1, .builds = true},
    [OP_LIST] = {true, true, 0, 1, .builds = true},
    [OP_DICT] = {true, true, 0, 1, .builds = true},
    [OP_FROZENSET] = {true, true, 0, 1, .builds = true},
    [OP_APPEND] = {true, false, 1, 0},
    [OP_SETITEM] = {true, false, 2, 0},
    [OP_APPENDS] = {true, true},
    [OP_SETITEMS] = {true, true},
    [OP_ADDITEMS] = {true, true},
    [OP_BUILD] = {true, false, 1, 0},
    [OP_REDUCE] = {true, false, 2, 1, true},
    [OP_NEWOBJ] = {true, false, 2, 1, true},
    [OP_NEWOBJ_EX] = {true, false, 3, 1, true},
    [OP_OBJ] = {true, true, 0, 1, true},
    [OP_INST] = {true, true, 0, 1, true, .argument = {PFMT_ARGUMENT_LINES, 2}},
    [OP_GLOBAL] = {true, false, 0, 1, .argument = {PFMT_ARGUMENT_LINES, 2}},
    [OP_STACK_GLOBAL] = {true, false, 2, 1},
    [OP_EXT1] = {true, false, 0, 1, .argument = {PFMT_ARGUMENT_FIXED, 1}},
    [OP_EXT2] = {true, false, 0, 1, .argument = {PFMT_ARGUMENT_FIXED, 2}},
    [OP_EXT4] = {true, false, 0, 1, .argument = {PFMT_ARGUMENT_FIXED, 4}},
    [OP_PERSID] = {true, false, 0, 1, .argument = {PFMT_ARGUMENT_LINES, 1}},
    [OP_BINPERSID] = {true, false, 1, 1},
    [OP_MEMOIZE] = {true},
    [OP_PUT] = {true, .argument = {PFMT_ARGUMENT_LINES, 1}},
    [OP_BINPUT] = {true, .argument = {PFMT_ARGUMENT_FIXED, 1}},
    [OP_LONG_BINPUT] = {true, .argument = {PFMT_ARGUMENT_FIXED, 4}},
    [OP_GET] = {true, .argument = {PFMT_ARGUMENT_LINES, 1}},
    [OP_BINGET] = {true, .argument = {PFMT_ARGUMENT_FIXED, 1}},
    [OP_LONG_BINGET] = {true, .argument = {PFMT_ARGUMENT_FIXED, 4}},
};

bool pfmt_pickle_literal_is_refused(uint8_t opcode, uint8_t first)
{
    const bool is_letter = (first | 0x20) >= 'a' && (first | 0x20) <= 'z';
    switch (opcode) {
    case 'S': /* a string, which needs quotes */
        return first != '\'' && first != '"';
    case 'I':
    case 'L':
        return is_letter;
    case 'F': /* a float, which may be "inf" or "nan" */
        return is_letter && !strchr("iInN", first);
    default:
        return false;
    }
}

bool pfmt_pickle_id_is_refused(pfmt_bytes id)
{
    for (size_t at = 0; at < id.size; at++)
        if (id.data[at] >= 0x80)
            return true;
    return false;
}
