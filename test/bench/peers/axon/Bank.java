// The bank's deposit on Axon: an aggregate with a cache and snapshots, over the JDBC event store.
import static org.axonframework.modelling.command.AggregateLifecycle.apply;

import com.fasterxml.jackson.annotation.JsonAutoDetect;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.zaxxer.hikari.HikariDataSource;
import io.undertow.Handlers;
import io.undertow.Undertow;
import io.undertow.server.HttpServerExchange;
import io.undertow.server.handlers.BlockingHandler;
import io.undertow.util.Headers;
import java.io.IOException;
import java.net.URI;
import java.util.Map;
import org.axonframework.commandhandling.CommandHandler;
import org.axonframework.commandhandling.gateway.CommandGateway;
import org.axonframework.common.caching.WeakReferenceCache;
import org.axonframework.common.jdbc.DataSourceConnectionProvider;
import org.axonframework.common.jdbc.UnitOfWorkAwareConnectionProviderWrapper;
import org.axonframework.common.transaction.NoTransactionManager;
import org.axonframework.config.AggregateConfigurer;
import org.axonframework.config.DefaultConfigurer;
import org.axonframework.eventsourcing.EventCountSnapshotTriggerDefinition;
import org.axonframework.eventsourcing.EventSourcingHandler;
import org.axonframework.eventsourcing.eventstore.jdbc.JdbcEventStorageEngine;
import org.axonframework.eventsourcing.eventstore.jdbc.PostgresEventTableFactory;
import org.axonframework.modelling.command.AggregateIdentifier;
import org.axonframework.modelling.command.TargetAggregateIdentifier;
import org.axonframework.serialization.Serializer;
import org.axonframework.serialization.json.JacksonSerializer;

public class Bank {
  public record OpenAccount(String accountId) {}

  public record Deposit(@TargetAggregateIdentifier String accountId, long amount) {}

  public record AccountOpened(String accountId) {}

  public record MoneyDeposited(String accountId, long amount) {}

  @JsonAutoDetect(fieldVisibility = JsonAutoDetect.Visibility.ANY)
  public static class Account {
    @AggregateIdentifier private String accountId;
    private long balance;

    Account() {}

    @CommandHandler
    Account(OpenAccount command) {
      apply(new AccountOpened(command.accountId()));
    }

    @CommandHandler
    long handle(Deposit command) {
      if (command.amount() < 1) throw new IllegalArgumentException("An amount is at least 1.");
      apply(new MoneyDeposited(accountId, command.amount()));
      return balance;
    }

    @EventSourcingHandler
    void on(AccountOpened event) {
      accountId = event.accountId();
    }

    @EventSourcingHandler
    void on(MoneyDeposited event) {
      balance += event.amount();
    }
  }

  private static final int EVENTS_PER_SNAPSHOT = 500;
  private static final ObjectMapper JSON = new ObjectMapper();

  public static void main(String[] args) {
    CommandGateway commands = startAxon();
    var routes =
        Handlers.routing()
            .post("/accounts", exchange -> {
              String id = bodyOf(exchange).get("accountId").asText();
              commands.sendAndWait(new OpenAccount(id));
              answer(exchange.setStatusCode(201), Map.of("accountId", id));
            })
            .post("/accounts/{id}/deposits", exchange -> {
              String id = exchange.getQueryParameters().get("id").getFirst();
              long amount = bodyOf(exchange).get("amount").asLong();
              Long balance = commands.sendAndWait(new Deposit(id, amount));
              answer(exchange, Map.of("balance", balance));
            });
    Undertow.builder()
        .addHttpListener(Integer.parseInt(System.getenv("PORT")), "127.0.0.1")
        .setHandler(new BlockingHandler(routes))
        .build()
        .start();
    System.out.println("Listening.");
  }

  private static CommandGateway startAxon() {
    Serializer serializer = JacksonSerializer.defaultSerializer();
    // Each command has one event, which one INSERT commits, so no round trip goes to a COMMIT.
    var engine =
        JdbcEventStorageEngine.builder()
            .connectionProvider(
                new UnitOfWorkAwareConnectionProviderWrapper(new DataSourceConnectionProvider(pool())))
            .transactionManager(NoTransactionManager.INSTANCE)
            .eventSerializer(serializer)
            .snapshotSerializer(serializer)
            .build();
    engine.createSchema(PostgresEventTableFactory.INSTANCE);
    var cache = new WeakReferenceCache();
    var account =
        AggregateConfigurer.defaultConfiguration(Account.class)
            .configureCache(axon -> cache)
            .configureSnapshotTrigger(
                axon -> new EventCountSnapshotTriggerDefinition(axon.snapshotter(), EVENTS_PER_SNAPSHOT));
    return DefaultConfigurer.defaultConfiguration(false)
        .configureSerializer(axon -> serializer)
        .configureEmbeddedEventStore(axon -> engine)
        .configureAggregate(account)
        .start()
        .commandGateway();
  }

  private static HikariDataSource pool() {
    URI url = URI.create(System.getenv("DATABASE_URL"));
    String[] user = url.getUserInfo().split(":", 2);
    var pool = new HikariDataSource();
    pool.setJdbcUrl("jdbc:postgresql://" + url.getHost() + ":" + url.getPort() + url.getPath());
    pool.setUsername(user[0]);
    pool.setPassword(user[1]);
    pool.setMaximumPoolSize(Integer.parseInt(System.getenv("DATABASE_POOL_SIZE")));
    return pool;
  }

  private static JsonNode bodyOf(HttpServerExchange exchange) throws IOException {
    return JSON.readTree(exchange.getInputStream());
  }

  private static void answer(HttpServerExchange exchange, Object body) throws IOException {
    exchange.getResponseHeaders().put(Headers.CONTENT_TYPE, "application/json");
    exchange.getResponseSender().send(JSON.writeValueAsString(body));
  }
}
