FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/excesswatch \
    && /opt/excesswatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
# Matplotlib and PyMC keep their caches in the home folder.
RUN useradd --uid 10001 --create-home excesswatch
COPY --from=build /opt/excesswatch /opt/excesswatch
ENV PATH=/opt/excesswatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/excesswatch
EXPOSE 8000
CMD ["excesswatch", "serve", "--host", "0.0.0.0"]
