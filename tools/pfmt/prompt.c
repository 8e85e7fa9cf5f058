#include "prompt.h"

#include "progress.h"
#include "text.h"

#include <poll.h>
#include <termios.h>
#include <unistd.h>

#define POLL_MILLISECONDS 100

/* It reads past stdio, whose buffer would keep a copy, and stays awake to put the echo back. */
static bool read_line(int terminal, char *line, size_t capacity)
{
    for (size_t size = 0; size < capacity && !progress_is_interrupted();) {
        if (poll(&(struct pollfd){terminal, POLLIN}, 1, POLL_MILLISECONDS) <= 0)
            continue;
        if (read(terminal, line + size, 1) != 1)
            break;
        if (line[size++] == '\n') {
            line[size - 1] = '\0';
            return true;
        }
    }
    return false;
}

static bool ask(FILE *terminal, const char *question, char *answer, size_t capacity)
{
    struct termios usual;
    if (tcgetattr(fileno(terminal), &usual) != 0)
        return false;
    struct termios silent = usual;
    silent.c_lflag = (silent.c_lflag | ICANON) & ~(tcflag_t)(ECHO | ECHONL);
    silent.c_iflag |= ICRNL;
    if (tcsetattr(fileno(terminal), TCSAFLUSH, &silent) != 0)
        return false;
    pfmt_text_write(terminal, question);
    fputs(": ", terminal);
    fflush(terminal);
    const bool is_answered = read_line(fileno(terminal), answer, capacity);
    /* What is left of a line that was too long must not reach the shell. */
    tcsetattr(fileno(terminal), TCSAFLUSH, &usual);
    fputc('\n', terminal);
    return is_answered;
}

bool prompt_secret(const char *question, char *answer, size_t capacity)
{
    answer[0] = '\0';
    FILE *terminal = fopen("/dev/tty", "r+e");
    if (!terminal)
        return true;
    const bool is_answered = ask(terminal, question, answer, capacity);
    fclose(terminal);
    return is_answered;
}
