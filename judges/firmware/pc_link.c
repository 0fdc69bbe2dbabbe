/* The serial port and the clock of pc_board.c, whose bytes are 16 bits wide. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define HURRY_MS 15 /* after the host's last byte. Then the board naps, and spares the processor */

static int listener, client = -1;
static unsigned heard_ms;

unsigned link_milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (unsigned)(now.tv_sec * 1000 + now.tv_nsec / 1000000);
}

void link_open(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;

    listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, (void *)&address, size) || listen(listener, 1)) exit(1);
    getsockname(listener, (void *)&address, &size);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
}

int link_receive(void) {
    struct pollfd waiting = {client < 0 ? listener : client, POLLIN, 0};
    unsigned char byte;

    if (poll(&waiting, 1, link_milliseconds() - heard_ms > HURRY_MS) < 1) return -1;
    heard_ms = link_milliseconds();
    if (client < 0) {
        client = accept(listener, NULL, NULL);
        setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    } else if (read(client, &byte, 1) == 1) {
        return byte;
    } else {
        close(client);
        client = -1;
    }
    return -1;
}

void link_send(const unsigned short *bytes, size_t size) {
    unsigned char narrow[256];

    for (size_t n = 0; n < size; n++) {
        if (bytes[n] > 0xFF) abort();
        narrow[n] = (unsigned char)bytes[n];
    }
    send(client, narrow, size, MSG_NOSIGNAL);
}
