/* Pickle opcodes. The opcodes of literals are in pickle_literal.c. */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_OPCODE_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_OPCODE_H

#include "model/formats/pickle/pickle_literal.h"

enum {
    OP_MARK = '(',
    OP_STOP = '.',
    OP_POP = '0',
    OP_POP_MARK = '1',
    OP_DUP = '2',
    OP_PERSID = 'P',
    OP_BINPERSID = 'Q',
    OP_REDUCE = 'R',
    OP_APPEND = 'a',
    OP_BUILD = 'b',
    OP_GLOBAL = 'c',
    OP_DICT = 'd',
    OP_APPENDS = 'e',
    OP_GET = 'g',
    OP_BINGET = 'h',
    OP_INST = 'i',
    OP_LONG_BINGET = 'j',
    OP_LIST = 'l',
    OP_OBJ = 'o',
    OP_PUT = 'p',
    OP_BINPUT = 'q',
    OP_LONG_BINPUT = 'r',
    OP_SETITEM = 's',
    OP_TUPLE = 't',
    OP_SETITEMS = 'u',
    OP_EMPTY_DICT = '}',
    OP_PROTO = 0x80,
    OP_NEWOBJ = 0x81,
    OP_EXT1 = 0x82,
    OP_EXT2 = 0x83,
    OP_EXT4 = 0x84,
    OP_TUPLE1 = 0x85,
    OP_TUPLE2 = 0x86,
    OP_TUPLE3 = 0x87,
    OP_ADDITEMS = 0x90,
    OP_FROZENSET = 0x91,
    OP_NEWOBJ_EX = 0x92,
    OP_STACK_GLOBAL = 0x93,
    OP_MEMOIZE = 0x94,
    OP_FRAME = 0x95,
    OP_READONLY_BUFFER = 0x98,
};

/*
 * What an opcode does to the stack. With `takes_mark`, it first pops down to and including the top
 * mark. It then pops `pops` values and pushes `pushes` objects.
 */
typedef struct {
    bool is_known, takes_mark;
    uint8_t pops, pushes;
    bool calls;
    bool builds; /* what it pushes is a container */
    pfmt_pickle_argument argument;
} pfmt_pickle_effect;

extern const pfmt_pickle_effect pfmt_pickle_effects[256];

/* Whether every unpickler stops at a literal whose argument starts with this byte. */
bool pfmt_pickle_literal_is_refused(uint8_t opcode, uint8_t first);

/*
 * The same for a persistent id in text. Most loaders stop at any such id, but a program's own
 * persistent_load can take one that is ASCII. The "P" that starts a zip opens an id, and the
 * first byte of PyTorch's data.pkl is not ASCII.
 */
bool pfmt_pickle_id_is_refused(pfmt_bytes id);

#endif
