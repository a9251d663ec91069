openapi: 3.0.3
info:
  title: tetra-iwf, mode http
  version: "1"
  description: >
    What the gateway serves to an MC core in mode http, and what it sends there. It follows 3GPP TS 24.283 as far as
    that is known to us, and is not 3GPP's file: docs/http.md says what is inferred.
    The schemas are exact for what the gateway writes. In what it reads, it skips the members that it does not know.
servers:
  - url: "{apiRoot}"
    variables: {apiRoot: {default: "http://127.0.0.1:8090"}}
tags:
  - {name: lms-information, description: "Served for radios, and called at the peer for MC users"}
  - {name: callbacks, description: "Served at the URIs that the gateway gives the peer"}
  - {name: lms-reporting, description: "Only called, at a peer with reporting"}
security: [{assertedIdentity: []}, {bearer: []}]
paths:
  /lms-information/v1/requests:
    post:
      tags: [lms-information]
      operationId: createRequest
      summary: Ask where some users are
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Request"}}}}
      responses:
        "201":
          description: The notifications follow
          headers: {Location: {$ref: "#/components/headers/Location"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Request"}}}
        default: {$ref: "#/components/responses/Problem"}
      callbacks: {notification: {$ref: "#/components/callbacks/Notification"}}
  /lms-information/v1/subscriptions:
    post:
      tags: [lms-information]
      operationId: createSubscription
      summary: Have some users reported until expTime
      requestBody: {$ref: "#/components/requestBodies/Subscription"}
      responses:
        "201":
          description: It is stored
          headers: {Location: {$ref: "#/components/headers/Location"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
        default: {$ref: "#/components/responses/Problem"}
      callbacks: {notification: {$ref: "#/components/callbacks/Notification"}}
  /lms-information/v1/subscriptions/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    put:
      tags: [lms-information]
      operationId: replaceSubscription
      summary: Renew or change a subscription of one's own
      requestBody: {$ref: "#/components/requestBodies/Subscription"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [lms-information]
      operationId: deleteSubscription
      summary: End a subscription of one's own
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /iwf/v1/{peer}/notifications/{id}:
    parameters: [{$ref: "#/components/parameters/peer"}, {$ref: "#/components/parameters/id"}]
    post:
      tags: [callbacks]
      operationId: notifyGateway
      summary: The positions of MC users that the gateway asked for
      security: []
      requestBody: {$ref: "#/components/requestBodies/Notification"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /iwf/v1/{peer}/notifications:
    parameters: [{$ref: "#/components/parameters/peer"}]
    post:
      tags: [callbacks]
      operationId: announceToGateway
      summary: An MC user's emergency or talk, which the gateway did not ask for
      security: []
      requestBody: {$ref: "#/components/requestBodies/Notification"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /iwf/v1/{peer}/clients/{id}/request:
    parameters: [{$ref: "#/components/parameters/peer"}, {$ref: "#/components/parameters/id"}]
    post:
      tags: [callbacks]
      operationId: locateClient
      summary: A registered radio's locationRequestUri
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ClientRequest"}}}}
      responses:
        "200":
          description: The radio has answered
          content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}}
        default: {$ref: "#/components/responses/Problem"}
  /iwf/v1/{peer}/clients/{id}/configuration:
    parameters: [{$ref: "#/components/parameters/peer"}, {$ref: "#/components/parameters/id"}]
    post:
      tags: [callbacks]
      operationId: configureClient
      summary: A registered radio's locationConfigUri
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Configuration"}}}}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /lms-reporting/v1/registrations:
    post:
      tags: [lms-reporting]
      operationId: register
      summary: Register a radio, or the gateway itself
      requestBody: {$ref: "#/components/requestBodies/Registration"}
      responses:
        "201":
          description: It may grant an earlier expTime
          headers: {Location: {$ref: "#/components/headers/Location"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Registration"}}}
        default: {$ref: "#/components/responses/Problem"}
  /lms-reporting/v1/registrations/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    put:
      tags: [lms-reporting]
      operationId: renewRegistration
      summary: Renew a registration, or see that the server still has it
      requestBody: {$ref: "#/components/requestBodies/Registration"}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      tags: [lms-reporting]
      operationId: deregister
      summary: End a registration
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /lms-reporting/v1/locationreports:
    post:
      tags: [lms-reporting]
      operationId: report
      summary: Report as a radio
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}}}
      responses:
        "201": {description: It is taken}
        default: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    assertedIdentity:
      type: apiKey
      in: header
      name: X-3GPP-Asserted-Identity
      description: A SIP or tel URI in double quotes. It counts only from a peer's address or certificate, as does a callback.
    bearer: {type: http, scheme: bearer, bearerFormat: JWT, description: "Signed by a peer's issuer"}
  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}}
    peer: {name: peer, in: path, required: true, description: "The peer's name in the gateway's configuration", schema: {type: string}}
  headers:
    Location: {required: true, schema: {type: string}}
  requestBodies:
    Subscription: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}}
    Notification: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Notification"}}}}
    Registration: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Registration"}}}}
  responses:
    Done:
      description: Done
      headers: {Warning: {description: "What of it is not served", schema: {type: string}}}
    Problem:
      description: A refusal
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/ProblemDetails"}}}
  callbacks:
    Notification:
      "{$request.body#/locationNotificationUri}":
        post:
          requestBody: {$ref: "#/components/requestBodies/Notification"}
          responses:
            "204": {description: "It is taken. So it is with any other 2xx"}
            default: {description: "After 408, 421, 429 and most 5xx it is sent again"}
  schemas:
    Time: {type: string, format: date-time}
    IDs: {type: array, description: "SIP or tel URIs", items: {type: string}}
    ClientID: {type: string, minLength: 1, maxLength: 256}
    Callback: {type: string, maxLength: 1024, pattern: "^https?://", description: "At one of the peer's origins"}
    Refused:
      type: array
      description: In a response, the targets that are left out
      items:
        type: object
        additionalProperties: false
        required: [id, detail]
        properties: {id: {type: string}, detail: {type: string}}
    HistoryRequest:
      description: The newest reports between two times, which are not included
      oneOf:
        - type: boolean
        - type: object
          properties:
            numberOfReports: {type: integer, minimum: 1}
            startTime: {$ref: "#/components/schemas/Time"}
            endTime: {$ref: "#/components/schemas/Time"}
    Request:
      type: object
      additionalProperties: false
      required: [mclocClientID, locationNotificationUri]
      anyOf: [{required: [mcServiceIds]}, {required: [functionalAliasIds]}, {required: [mcGroupIds]}]
      properties:
        mclocClientID: {$ref: "#/components/schemas/ClientID"}
        locationNotificationUri: {$ref: "#/components/schemas/Callback"}
        mcServiceIds: {$ref: "#/components/schemas/IDs"}
        functionalAliasIds: {$ref: "#/components/schemas/IDs"}
        mcGroupIds: {$ref: "#/components/schemas/IDs"}
        refresh: {type: boolean, nullable: true, description: "No fix older than 30 s answers"}
        requestLocationHistory: {$ref: "#/components/schemas/HistoryRequest"}
        requestHistoryStatus: {type: boolean}
        x-tetra-iwf:
          type: object
          additionalProperties: false
          properties: {refused: {$ref: "#/components/schemas/Refused"}}
    Subscription:
      type: object
      additionalProperties: false
      required: [expTime, mclocClientID, locationNotificationUri]
      anyOf: [{required: [mcServiceIds]}, {required: [functionalAliasIds]}, {required: [mcGroupIds]}]
      properties:
        expTime: {$ref: "#/components/schemas/Time"}
        mclocClientID: {$ref: "#/components/schemas/ClientID"}
        locationNotificationUri: {$ref: "#/components/schemas/Callback"}
        mcServiceIds: {$ref: "#/components/schemas/IDs"}
        functionalAliasIds: {$ref: "#/components/schemas/IDs"}
        mcGroupIds: {$ref: "#/components/schemas/IDs"}
        x-tetra-iwf:
          type: object
          additionalProperties: false
          properties:
            interval: {type: integer, minimum: 1, maximum: 100000000, description: "Seconds. The default is the peer's interval"}
            distance: {type: integer, minimum: 1, maximum: 100000000, description: "Metres that bring a notification sooner"}
            refused: {$ref: "#/components/schemas/Refused"}
    Notification:
      type: object
      additionalProperties: false
      required: [requestingMcServiceId, mcUEResponseList]
      properties:
        requestingMcServiceId: {type: string}
        subscriptionID: {type: string}
        mcUEResponseList: {type: array, minItems: 1, items: {$ref: "#/components/schemas/UserLocation"}}
    UserLocation:
      type: object
      additionalProperties: false
      required: [mcServiceIds, locationInfo]
      properties:
        mcServiceIds: {$ref: "#/components/schemas/IDs"}
        locationInfo: {$ref: "#/components/schemas/LocationInfo"}
        x-tetra-iwf: {$ref: "#/components/schemas/Extension"}
    LocationInfo:
      type: object
      description: Empty if there is no position
      additionalProperties: false
      properties:
        currentCoordinate:
          type: object
          additionalProperties: false
          required: [geographicalCoordinate]
          properties:
            geographicalCoordinate:
              type: object
              additionalProperties: false
              required: [lon, lat]
              properties:
                lon: {type: number, minimum: -180, maximum: 180}
                lat: {type: number, minimum: -90, maximum: 90}
            horizontalaccuracy: {type: number, minimum: 0, description: Metres}
            altitude: {type: number, minimum: -32767, maximum: 32767, description: Metres}
            verticalaccuracy: {type: number, minimum: 0, description: Metres}
            bearingAndSpeed:
              type: object
              additionalProperties: false
              required: [hSpeed, bearing, vSpeed, vDirection]
              properties:
                hSpeed: {type: number, minimum: 0, maximum: 2047, description: km/h}
                bearing: {type: integer, minimum: 0, maximum: 360}
                vSpeed: {type: number, minimum: 0, maximum: 255, description: "km/h, and 0 if it is not known"}
                vDirection: {type: string, enum: [UPWARD, DOWNWARD]}
    Extension:
      type: object
      description: What TS 24.283 has no place for
      additionalProperties: false
      properties:
        technology: {type: string, enum: [TETRA]}
        locTimestamp: {$ref: "#/components/schemas/Time"}
        received: {$ref: "#/components/schemas/Time"}
        emergency: {type: boolean}
        requestId: {type: string}
        mcServiceId: {type: string}
        reason: {type: string}
        cause: {type: string}
        cached: {type: boolean}
        doubtful: {type: boolean}
        fallback: {type: boolean}
        history: {type: boolean}
        talker: {type: boolean}
        group: {type: string}
        status: {type: integer, minimum: 0, maximum: 65535}
        issi: {type: integer, minimum: 1, maximum: 16777215}
        locationHistoryData: {$ref: "#/components/schemas/HistoryData"}
        locationHistoryStatus: {$ref: "#/components/schemas/HistoryStatus"}
        more: {type: boolean}
        gaps:
          type: array
          items:
            type: object
            additionalProperties: false
            properties: {startTime: {$ref: "#/components/schemas/Time"}, endTime: {$ref: "#/components/schemas/Time"}}
    HistoryData:
      type: array
      description: Oldest first
      items:
        type: object
        additionalProperties: false
        required: [locationData]
        properties:
          locTimestamp: {$ref: "#/components/schemas/Time"}
          locationData: {$ref: "#/components/schemas/LocationInfo"}
          x-tetra-iwf:
            type: object
            additionalProperties: false
            properties: {received: {$ref: "#/components/schemas/Time"}}
    HistoryStatus:
      type: object
      additionalProperties: false
      required: [storedReports]
      properties:
        storedReports: {type: integer, minimum: 0}
        startTime: {$ref: "#/components/schemas/Time"}
        endTime: {$ref: "#/components/schemas/Time"}
    Registration:
      type: object
      additionalProperties: false
      required: [expTime, mclocClientID, locationConfigUri, locationRequestUri]
      properties:
        expTime: {$ref: "#/components/schemas/Time"}
        mclocClientID: {$ref: "#/components/schemas/ClientID"}
        locationConfigUri: {type: string, pattern: "^https?://"}
        locationRequestUri: {type: string, pattern: "^https?://"}
    Report:
      type: object
      additionalProperties: false
      required: [mclocClientId, reportType, locationData]
      properties:
        mclocClientId: {$ref: "#/components/schemas/ClientID"}
        reportId: {type: string}
        triggerId: {type: array, minItems: 1, items: {type: string}}
        reportType: {type: string, enum: [EMERGENCY, NON_EMERGENCY]}
        locTimestamp: {$ref: "#/components/schemas/Time"}
        locationData: {$ref: "#/components/schemas/LocationInfo"}
        locationHistoryData: {$ref: "#/components/schemas/HistoryData"}
        locationHistoryStatus: {$ref: "#/components/schemas/HistoryStatus"}
        x-tetra-iwf: {$ref: "#/components/schemas/Extension"}
    Requested:
      type: object
      description: An item is asked for by its key, whatever the value
      properties:
        coordinate: {type: boolean, nullable: true}
        bearingAndSpeed: {type: boolean, nullable: true}
        minimumIntervalLength: {type: integer, minimum: 0, description: Seconds}
    ClientRequest:
      type: object
      properties:
        requestedMcServiceId: {type: string}
        requestingMcServiceId: {type: string}
        requestId: {type: string, maxLength: 256}
        requestedLocationInfo: {$ref: "#/components/schemas/Requested"}
        requestLocationHistory: {$ref: "#/components/schemas/HistoryRequest"}
        requestHistoryStatus: {type: boolean}
    Configuration:
      type: object
      description: One that is FULL and asks for nothing ends the radio's reports
      properties:
        configScope: {type: string, enum: [FULL, UPDATE], default: FULL}
        nonEmergencyLocationInformation: {$ref: "#/components/schemas/Requested"}
        emergencyLocationInformation: {$ref: "#/components/schemas/Requested"}
        minimumIntervalLength: {type: integer, minimum: 0, description: Seconds}
        triggeringCriteria: {$ref: "#/components/schemas/Criteria"}
        emergencyTriggeringCriteria: {$ref: "#/components/schemas/Criteria"}
    TriggerID: {type: string, maxLength: 256}
    Criteria:
      type: object
      description: Any other trigger is named in a Warning
      properties:
        periodicReport:
          type: object
          properties:
            triggerId: {$ref: "#/components/schemas/TriggerID"}
            periodicReport: {type: integer, minimum: 1, description: Seconds}
        travelledDistance:
          type: object
          properties:
            triggerId: {$ref: "#/components/schemas/TriggerID"}
            travelledDistance: {type: integer, minimum: 1, description: Metres}
        adaptiveTrigger:
          type: object
          properties:
            triggerId: {$ref: "#/components/schemas/TriggerID"}
            minPeriod: {type: integer, minimum: 0}
            minDistance: {type: integer, minimum: 0}
            persistencePeriod: {type: integer, minimum: 0}
            additionalTime: {type: integer, minimum: 1, default: 1}
        cellChange:
          type: object
          properties:
            anyCellChange: {type: object, properties: {triggerId: {$ref: "#/components/schemas/TriggerID"}}}
    ProblemDetails:
      type: object
      additionalProperties: false
      required: [title, status, detail, cause]
      properties:
        title: {type: string}
        status: {type: integer, minimum: 400, maximum: 599}
        detail: {type: string, minLength: 1}
        cause: {type: string, minLength: 1}
        invalidParams:
          type: array
          minItems: 1
          items:
            type: object
            additionalProperties: false
            required: [param, reason]
            properties: {param: {type: string, description: A JSON pointer}, reason: {type: string}}
