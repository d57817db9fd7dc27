# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11-slim AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv /opt/aftershock
RUN /opt/aftershock/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY models models
COPY state state
COPY service service
RUN /opt/aftershock/bin/pip install --no-cache-dir --no-deps . && /opt/aftershock/bin/pip check

FROM python:3.11-slim
COPY --from=build /opt/aftershock /opt/aftershock
# The models are compiled here, for any processor of the image's kind.
ENV PATH=/opt/aftershock/bin:$PATH NUMBA_CPU_NAME=generic PYTHONUNBUFFERED=1
RUN NUMBA_CACHE_DIR=/opt/compiled python -m aftershock.service.worker.warm_up && chmod -R a+rX /opt/compiled
USER 10001
ENV NUMBA_CACHE_DIR=/tmp/numba
EXPOSE 6066
# The check uses no proxy.
HEALTHCHECK --interval=10s --timeout=15s --start-period=120s \
  CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 6066, timeout=10); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
# Numba reads a cache only where it can also write.
ENTRYPOINT ["sh", "-c", "cp -R /opt/compiled/. $NUMBA_CACHE_DIR && exec aftershock \"$@\"", "aftershock"]
CMD ["serve"]
