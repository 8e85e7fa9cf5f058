#include "core/hash/batch.h"

#define LENGTH_SIZE 8

/* The first 32 bits of the fractions of the square roots of the first 8 primes. */
static const pfmt_sha256_state initial_state = {{0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                                 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19}};

typedef struct {
    pfmt_sha256_message *message; /* NULL while the lane is idle */
    uint64_t taken;               /* how much of the message has been made ready */
    pfmt_bytes ready;             /* whole blocks that the kernel has yet to hash */
    bool is_padded;               /* `ready` ends with the padding */
    uint8_t tail[2 * PFMT_SHA256_BLOCK_SIZE];
} lane_state;

typedef struct {
    pfmt_sha256_message *next, *end; /* the messages that no lane has taken yet */
    uint8_t *buffer;
    size_t piece_size;
    lane_state lanes[PFMT_SHA256_MAX_LANES];
    pfmt_sha256_state states[PFMT_SHA256_MAX_LANES];
} scheduler;

static pfmt_status read_piece(pfmt_bytes *piece, const pfmt_sha256_message *message,
                              pfmt_extent part, uint8_t *buffer, pfmt_error *error)
{
    *piece = (pfmt_bytes){message->input ? buffer : message->bytes + part.offset, part.size};
    part.offset += message->offset;
    return message->input ? pfmt_input_read_padded(message->input, part, buffer, error) : PFMT_OK;
}

/* Appends a one bit, zeros, and the length in bits to the last bytes of the message. */
static void pad(lane_state *lane)
{
    const size_t size = pfmt_round_up(lane->ready.size + 1 + LENGTH_SIZE, PFMT_SHA256_BLOCK_SIZE);
    if (lane->ready.data)
        memcpy(lane->tail, lane->ready.data, lane->ready.size);
    memset(lane->tail + lane->ready.size, 0, size - lane->ready.size);
    lane->tail[lane->ready.size] = 0x80;
    pfmt_store_le(lane->tail + size - LENGTH_SIZE, LENGTH_SIZE,
                  __builtin_bswap64(8 * lane->message->size));
    lane->ready = (pfmt_bytes){lane->tail, size};
    lane->is_padded = true;
}

static void finish_message(lane_state *lane, const pfmt_sha256_state *state)
{
    for (size_t word = 0; word < PFMT_COUNT_OF(state->words); word++)
        pfmt_store_le(lane->message->digest.bytes + 4 * word, 4,
                      __builtin_bswap32(state->words[word]));
    *lane = (lane_state){0};
}

/* Gives a lane that has run dry the next piece of its message, or of the next message. */
static pfmt_status refill(scheduler *self, size_t index, pfmt_error *error)
{
    lane_state *lane = &self->lanes[index];
    if (lane->is_padded)
        finish_message(lane, &self->states[index]);
    if (!lane->message) {
        if (self->next == self->end)
            return PFMT_OK;
        lane->message = self->next++;
        self->states[index] = initial_state;
    }
    const uint64_t left = lane->message->size - lane->taken;
    const uint64_t whole = left - left % PFMT_SHA256_BLOCK_SIZE;
    const pfmt_extent part = {lane->taken, whole ? pfmt_min(whole, self->piece_size) : left};
    /* Without the extra line, all lanes would compete for the same cache sets. */
    uint8_t *buffer =
        self->buffer ? self->buffer + index * (self->piece_size + PFMT_CACHE_LINE) : NULL;
    PFMT_TRY(read_piece(&lane->ready, lane->message, part, buffer, error));
    lane->taken += part.size;
    if (!whole)
        pad(lane);
    return PFMT_OK;
}

static pfmt_status hash_in_lanes(scheduler *self, const pfmt_sha256_kernel *kernel,
                                 pfmt_error *error)
{
    for (;;) {
        const lane_state *shortest = NULL;
        for (size_t index = 0; index < kernel->lanes; index++) {
            const lane_state *lane = &self->lanes[index];
            if (lane->ready.size == 0)
                PFMT_TRY(refill(self, index, error));
            if (lane->message && (!shortest || lane->ready.size < shortest->ready.size))
                shortest = lane;
        }
        if (!shortest)
            return PFMT_OK;

        /* An idle lane hashes another lane's bytes, and its result is ignored. */
        const pfmt_bytes step = shortest->ready;
        const uint8_t *data[PFMT_SHA256_MAX_LANES];
        for (size_t index = 0; index < kernel->lanes; index++) {
            lane_state *lane = &self->lanes[index];
            data[index] = lane->message ? lane->ready.data : step.data;
            if (lane->message)
                lane->ready = (pfmt_bytes){data[index] + step.size, lane->ready.size - step.size};
        }
        kernel->compress(self->states, data, step.size);
    }
}

static pfmt_status hash_alone(pfmt_sha256_message *message, uint8_t *buffer, pfmt_error *error)
{
    const size_t buffer_size = PFMT_SHA256_PIECES_SIZE / 2;
    pfmt_sha256 hash = {0};
    pfmt_status status = PFMT_OK;
    for (uint64_t at = 0; status == PFMT_OK && at < message->size; at += buffer_size) {
        pfmt_bytes piece;
        const pfmt_extent part = {at, pfmt_min(buffer_size, message->size - at)};
        status = read_piece(&piece, message, part, buffer, error);
        if (status == PFMT_OK)
            pfmt_sha256_update(&hash, piece);
    }
    if (status == PFMT_OK)
        status = pfmt_sha256_finish(&hash, &message->digest, error);
    pfmt_sha256_discard(&hash);
    return status;
}

pfmt_status pfmt_sha256_batch_with(pfmt_sha256_message *messages, size_t count, uint8_t *buffer,
                                   const pfmt_sha256_kernel *kernel, pfmt_error *error)
{
    if (kernel)
        return hash_in_lanes(&(scheduler){messages, messages + count, buffer,
                                          PFMT_SHA256_PIECES_SIZE / kernel->lanes},
                             kernel, error);
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(hash_alone(&messages[index], buffer, error));
    return PFMT_OK;
}

pfmt_status pfmt_sha256_batch(pfmt_sha256_message *messages, size_t count, uint8_t *buffer,
                              const pfmt_job *job, pfmt_error *error)
{
    uint64_t total = 0, longest = 1;
    for (size_t index = 0; index < count; index++) {
        total += messages[index].size;
        longest = pfmt_max(longest, messages[index].size);
    }
    pfmt_sha256_kernel kernels[PFMT_SHA256_MAX_KERNELS];
    const size_t kernel_count = pfmt_sha256_kernels_for(kernels, job->cpu, job->has_sha);
    for (size_t index = 0; index < kernel_count; index++)
        if ((double)total >= kernels[index].break_even * (double)longest)
            return pfmt_sha256_batch_with(messages, count, buffer, &kernels[index], error);
    return pfmt_sha256_batch_with(messages, count, buffer, NULL, error);
}

size_t pfmt_sha256_batch_lanes(const pfmt_job *job)
{
    pfmt_sha256_kernel kernels[PFMT_SHA256_MAX_KERNELS];
    return pfmt_sha256_kernels_for(kernels, job->cpu, job->has_sha) ? kernels->lanes : 1;
}
